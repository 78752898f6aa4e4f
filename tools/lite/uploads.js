// JupyterLite reads every uploaded .csv or .txt as UTF-8, which ruins the accents of a file from
// Excel on Windows. It goes by the upload's `name`, so without one the bytes stay as they are, and
// read_cases can find the encoding. A file that is UTF-8 stays text, so it opens in the editor.
function isUtf8(base64) {
  try {
    const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
    new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}

function keepOtherEncodings(contents) {
  const save = contents.save.bind(contents);
  contents.save = (path, options = {}) => {
    const { name = "", ...unnamed } = options;
    const isData = options.format === "base64" && /\.(csv|txt)$/i.test(name);
    // A large file comes in chunks, and one chunk says nothing about the next.
    return save(path, isData && (options.chunk || !isUtf8(options.content)) ? unnamed : options);
  };
}

// JupyterLite sets this variable once it has made the application.
Object.defineProperty(window, "jupyterapp", {
  configurable: true,
  set(app) {
    Object.defineProperty(window, "jupyterapp", { value: app });
    keepOtherEncodings(app.serviceManager.contents);
  },
});
