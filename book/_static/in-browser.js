// The notebooks cannot start without a web server, so a page opened from the disk says so.
addEventListener("DOMContentLoaded", () => {
  if (location.protocol !== "file:") return;
  for (const link of document.querySelectorAll("a.in-browser")) {
    link.removeAttribute("href");
    link.closest("p").querySelector("span").innerHTML =
      `needs a web server, but this page was opened from the disk. Run <code>make serve</code>.`;
  }
});
