// Runs once in each NGL view, with `this` as the view and `id` as the model of an Upload button.
// While that button has the class mdw-drop, files dropped anywhere on the widget go to it.
if (!this.el.mdwDrops) {
  this.el.mdwDrops = true;
  // Jupyter closes the kernel's connection on a message over 10 MiB.
  const MOST_BYTES = 9 * 2 ** 20;

  const send = async (files) => {
    const fits = files.reduce((sum, file) => sum + file.size, 0) <= MOST_BYTES;
    const value = await Promise.all(files.map(async (file) => ({
      name: file.name, type: file.type, size: file.size, last_modified: file.lastModified,
      // Python explains content that is shorter than its size. A folder cannot be read.
      content: fits ? await file.arrayBuffer().catch(() => new ArrayBuffer(0)) : new ArrayBuffer(0),
    })));
    const model = await this.model.widget_manager.get_model(id);
    model.set("value", value);
    model.save_changes();
  };

  const handle = (event) => {
    const root = this.el.closest(".mdw");
    if (!root?.querySelector(".mdw-drop") || !event.dataTransfer?.types.includes("Files")) return;
    const inside = root.contains(event.target);
    root.style.outline = inside && event.type === "dragover" ? "2px dashed #1f83c4" : "";
    if (!inside) return;
    event.preventDefault();
    event.stopPropagation();
    if (event.type === "drop") send([...event.dataTransfer.files]);
  };

  const listening = new AbortController();
  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, handle, { capture: true, signal: listening.signal });
  }
  this.once("remove", () => listening.abort());
}
