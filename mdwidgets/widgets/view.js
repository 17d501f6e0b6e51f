// Runs once in each NGL view, with `this` as the view. It adds mdwShow(scene).
if (!this.mdwShow) {
  const stage = this.stage;
  let seen = false, gone = false, loading = false, next = null, refit = false;

  // Scenes are sent whole, so nglview need not mirror components and cameras to Python.
  for (const signal of ["componentAdded", "componentRemoved", "parametersChanged"]) {
    stage.signals[signal].removeAll();
  }
  this.serialize_camera_orientation = () => {};
  this.mouseOverDisplay = () => {};
  this.$pickingInfo.css({ color: "#222", padding: "0" });

  const theme = () => stage.setParameters({
    backgroundColor: getComputedStyle(this.el).getPropertyValue("--jp-layout-color1").trim() || "white",
    fogNear: 60, fogFar: 130, clipDist: 0, cameraType: "orthographic",
  });
  const themes = new MutationObserver(theme);
  themes.observe(document.body, { attributeFilter: ["data-jp-theme-name", "data-jp-theme-light"] });
  theme();

  const fit = () => { if (stage.compList.length) stage.autoView(); };
  // NGL's canvas follows neither its box nor the window, and starts at 0 by 0 when hidden.
  this.el.style.position = "relative";
  stage.viewer.container.style.position = "absolute";
  const sizes = new ResizeObserver(() => {
    const { clientWidth: width, clientHeight: height } = this.el;
    if (!width || !height) return;
    this.setSize(width + "px", height + "px");
    if (!seen) fit();
    seen = true;
  });
  sizes.observe(this.el);

  const byAtom = NGL.ColormakerRegistry.addScheme(function () {
    this.atomColor = (atom) => atom.structure.getStructure().mdwColors[atom.index];
  });

  // A page has 16 WebGL contexts, and a removed view would keep its own.
  this.once("remove", () => {
    gone = true;
    sizes.disconnect();
    themes.disconnect();
    NGL.ColormakerRegistry.removeScheme(byAtom);
    stage.dispose();
    stage.viewer.renderer.forceContextLoss();
  });

  const add = (structure, model, scene) => {
    const component = stage.addComponentFromObject(structure);
    structure.mdwColors = model.colors;
    if (model.secondary) {
      structure.eachAtom((atom) => {
        structure.residueStore.sstruc[atom.residueIndex] = model.secondary.charCodeAt(atom.index);
      });
    }
    const paint = { color: model.colors ? byAtom : model.color, opacity: model.opacity };
    const size = model.opacity < 1 ? 0.55 : 1;
    if (scene.focus.length) {  // what is measured keeps its colour, and what it is fitted on fades
      component.addRepresentation("licorice", { ...paint, sele: "@" + scene.focus.join(","), radiusSize: 0.45 * size });
      if (!model.colors) paint.color = "#a8adb3";
      paint.opacity *= 0.5;
    }
    if (scene.style === "cartoon") {
      component.addRepresentation("cartoon", { ...paint, radiusScale: 0.9 * size, aspectRatio: 4 });
      component.addRepresentation("base", { ...paint, radiusSize: 0.25 * size });
      if (model.sticks) {
        const sele = "not hydrogen and polymer and sidechainAttached";
        component.addRepresentation("licorice", { ...paint, sele, radiusSize: 0.13 });
      }
      const radiusSize = (structure.residueStore.count > 40 ? 0.35 : 0.13) * size;
      component.addRepresentation("licorice", { ...paint, sele: "not polymer", radiusSize });
    } else {
      if (scene.style === "trace") component.addRepresentation("backbone", { ...paint, radiusSize: 0.4 * size });
      component.addRepresentation("ball+stick", { ...paint, sele: scene.style === "trace" ? "not polymer" : "all" });
    }
    if (model.distances.length) {
      const atoms = model.distances.flat().join(",");
      component.addRepresentation("distance", { color: "#d55e00", atomPair: model.distances, useCylinder: true, radiusSize: 0.1, labelVisible: false });
      component.addRepresentation("spacefill", { color: "#d55e00", sele: "@" + atoms, radiusType: "size", radiusSize: 0.35 });
    }
  };

  // Whether the picture is final. NGL smooths its edges once it has been still for a moment.
  this.el.mdwDrawn = () =>
    seen && !loading && !stage.tasks.count && !stage.viewer.renderPending && stage.viewer.isStill;

  // Only the newest scene is drawn, however fast they come.
  this.mdwShow = async (scene) => {
    next = scene;
    refit = refit || scene.fit;
    if (loading) return;
    loading = true;
    try {
      while (next && !gone) {
        const current = next;
        next = null;
        const structures = await Promise.all(current.models.map(
          (model) => NGL.autoLoad(new Blob([model.pdb], { type: "text/plain" }), { ext: "pdb" })));
        if (next || gone) continue;
        const first = !stage.compList.length;
        stage.removeAllComponents();
        structures.forEach((structure, k) => add(structure, current.models[k], current));
        if (refit || first) stage.tasks.onZeroOnce(fit);
        refit = false;
        this.el.dataset.frames = current.frames;
      }
    } finally {
      loading = false;
    }
  };
}
