// Runs once in each NGL view, with `this` as the view. It draws the scenes that Canvas sends.
if (!this.mdwShow) {
  const stage = this.stage, LIT = "#f020c8";
  let seen = false, gone = false, loading = false, next = null, refit = false;
  const ownTurn = stage.viewer.rotationGroup.quaternion.clone();
  let pdb = null, structures = [], shown = [], highlight = { atoms: [], labels: {} };

  // Python keeps the scene, so nglview need not mirror components, cameras and picks to it.
  for (const signal of ["componentAdded", "componentRemoved", "parametersChanged", "clicked"]) {
    stage.signals[signal].removeAll();
  }
  this.serialize_camera_orientation = () => {};
  this.mouseOverDisplay = () => {};
  this.$pickingInfo.css({ color: "var(--mdw-ink)", background: "none", top: "3px", left: "4px", padding: "0", opacity: 1 });

  // With no graphics card, NGL's eightfold smoothing of a still picture would stall the page.
  const gl = stage.viewer.renderer.getContext(), card = gl.getExtension("WEBGL_debug_renderer_info");
  const emulated = /swiftshader|llvmpipe|software/i.test(gl.getParameter(card?.UNMASKED_RENDERER_WEBGL ?? gl.RENDERER));
  if (emulated) stage.setParameters({ sampleLevel: -1 });

  const theme = () => stage.setParameters({
    backgroundColor: getComputedStyle(this.el).getPropertyValue("--jp-layout-color1").trim() || "white",
    fogNear: 60, fogFar: 130, clipDist: 0, cameraType: "orthographic", tooltip: false,
  });
  const themes = new MutationObserver(theme);
  themes.observe(document.body, { attributeFilter: ["data-jp-theme-name", "data-jp-theme-light"] });
  theme();

  // NGL's own autoView leaves room for any rotation, and so half of the view empty.
  const fit = () => {
    const { width, height, rotationGroup, perspectiveCamera } = stage.viewer;
    if (!shown.length || !seen) return;
    const measure = () => {
      const box = new NGL.Box3(), point = new NGL.Vector3();
      for (const { component } of shown) {
        component.structure.eachAtom((atom) => {
          const ion = ligands.has(atom.index) && atom.residue.atomCount === 1 && ligands.size < component.structure.atomCount;
          if (!ion) box.expandByPoint(atom.positionToVector3(point).applyQuaternion(turn));
        });
      }
      const { x, y } = box.getSize(point).addScalar(3);
      return { box, tall: Math.max(y, (x * height) / width), across: Math.max(x, (y * height) / width) };
    };
    const turn = rotationGroup.quaternion, ligands = new Set(this.mdwResidues.ligands);
    let { box, tall, across } = measure();
    // Lay a long molecule along the view's longer side, unless the user has turned it.
    if (turn.equals(ownTurn) && across < 0.8 * tall) {
      stage.viewerControls.spin([0, 0, 1], Math.abs(turn.z) > 0.1 ? -Math.PI / 2 : Math.PI / 2);
      ownTurn.copy(turn);
      ({ box, tall } = measure());
    }
    stage.viewerControls.center(box.getCenter(new NGL.Vector3()).applyQuaternion(turn.clone().conjugate()));
    stage.viewerControls.distance((0.52 * tall) / Math.tan((perspectiveCamera.fov * Math.PI) / 360));
  };
  // NGL's canvas follows neither its box nor the window, and starts at 0 by 0 when hidden.
  this.el.style.position = "relative";
  stage.viewer.container.style.position = "absolute";
  const sizes = new ResizeObserver(() => {
    const { clientWidth: width, clientHeight: height } = this.el;
    if (!width || !height) return;
    const other = !seen || width !== stage.viewer.width || height !== stage.viewer.height;
    this.setSize(width + "px", height + "px");
    seen = true;
    if (other) fit();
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

  const atomOf = (picked) => picked?.atom || picked?.closestBondAtom;
  stage.mouseControls.remove("clickPick-left");
  stage.signals.clicked.add((picked) => {
    this.send({ type: "mdw_pick", atom: atomOf(picked)?.index ?? null, add: stage.mouseObserver.shiftKey });
  });
  stage.signals.hovered.add((picked) => {
    const atom = atomOf(picked);
    this.$pickingInfo.text(atom ? `${this.mdwResidues.labels[this.mdwResidues.owners[atom.index]]} ${atom.atomname}` : "");
  });

  const dress = (component, model, scene) => {
    const { structure } = component, add = (kind, options) => component.addRepresentation(kind, { ...paint, ...options });
    const paint = { color: model.colors ? byAtom : model.color, opacity: model.opacity };
    const ligands = this.mdwResidues.ligands.length ? "@" + this.mdwResidues.ligands.join(",") : "none";
    // With one frame on show, no colour is needed to tell frames apart, so ligands can stand out.
    const apart = scene.models.length > 1 || scene.focus.length ? {} : { color: "element", colorValue: "#00b070" };
    const size = model.opacity < 1 ? 0.55 : 1;
    if (scene.focus.length) {  // what is measured keeps its colour, and what it is fitted on fades
      add("licorice", { sele: "@" + scene.focus.join(","), radiusSize: 0.45 * size });
      if (!model.colors) paint.color = "#a8adb3";
      paint.opacity *= 0.5;
    }
    if (scene.style === "cartoon") {
      // Large proteins show no more with finer ribbons, and play far slower.
      const mesh = structure.residueStore.count > 100 ? { quality: "custom", subdiv: emulated ? 3 : 5, radialSegments: emulated ? 4 : 8, side: "front" } : {};
      add("cartoon", { radiusScale: 0.9 * size, aspectRatio: 4, ...mesh });
      add("base", { radiusSize: 0.25 * size });
      if (model.sticks) add("licorice", { sele: "polymer and sidechainAttached", radiusSize: 0.13 });
      add("licorice", { ...apart, sele: ligands, radiusSize: (structure.residueStore.count > 40 ? 0.7 : 0.13) * size });
    } else if (scene.style === "trace") {
      add("backbone", { radiusSize: 0.4 * size });
      add("ball+stick", { ...apart, sele: ligands });
    } else if (scene.style === "spheres") {
      add("spacefill", {});
    } else {
      add("ball+stick", { aspectRatio: 1.3, radiusSize: 0.2 * size });
    }
    if (model.distances.length) {
      const color = "#d55e00", sele = "@" + model.distances.flat().join(",");
      component.addRepresentation("distance", { color, atomPair: model.distances, useCylinder: true, radiusSize: 0.1, labelVisible: false });
      component.addRepresentation("spacefill", { color, sele, radiusType: "size", radiusSize: 0.35 });
    }
  };

  // A shader is thrown away with its last user and is slow to compile, so the old ones linger.
  const undress = (parts) => {
    parts.forEach((part) => part.setVisibility(false));
    const remove = () => gone || parts.forEach((part) => part.parent.reprList.includes(part) && part.parent.removeRepresentation(part));
    requestAnimationFrame(() => stage.tasks.onZeroOnce(() => requestAnimationFrame(() => requestAnimationFrame(remove))));
  };

  let lights = [];
  const light = () => {
    undress(lights);
    lights = [];
    this.el.dataset.residues = Object.values(highlight.labels).join(",");
    if (!shown.length || !highlight.atoms.length) return;
    const { component } = shown[0], anchors = Object.keys(highlight.labels);
    const radius = component.structure.residueStore.count > 40 ? 0.9 : 0.4;
    lights.push(component.addRepresentation("ball+stick", { color: LIT, sele: "@" + highlight.atoms.join(","), radiusSize: radius / 1.3, aspectRatio: 1.3 }));
    if (anchors.length <= 6) {
      lights.push(component.addRepresentation("label", {
        sele: "@" + anchors.join(","), labelType: "text", labelText: highlight.labels, color: "#202020", zOffset: 25,
        fixedSize: true, radiusType: "size", radiusSize: 1.5, attachment: "bottom-left", xOffset: 0.4, yOffset: 0.4,
        showBackground: true, backgroundColor: "white", backgroundOpacity: 0.85, depthWrite: false,
      }));
    }
  };

  // Structures are parsed once and then only moved. They are dressed again if their look changes.
  const draw = (scene, xyz) => {
    shown.splice(scene.models.length).forEach(({ component }) => undress([...component.reprList]));
    scene.models.forEach((model, k) => {
      const component = structures[k], { structure } = component, { colors, secondary, ...rest } = model;
      const look = JSON.stringify([rest, Boolean(colors), scene.style, scene.focus, scene.models.length > 1]);
      structure.mdwColors = colors;
      structure.updatePosition(xyz[k]);
      if (secondary) {
        structure.eachAtom((atom) => { structure.residueStore.sstruc[atom.residueIndex] = secondary.charCodeAt(atom.index); });
      }
      if (shown[k]?.look === look) {
        component.updateRepresentations({ position: true, radius: true, color: Boolean(colors) });
      } else {
        undress([...component.reprList]);
        dress(component, model, scene);
      }
      shown[k] = { component, look };
    });
    highlight = scene.lit;
    light();
    if (refit) fit();
    refit = false;
    this.el.dataset.frames = scene.frames;
  };

  // Whether the picture is final. NGL smooths its edges once it has been still for a moment.
  this.el.mdwDrawn = () =>
    seen && !loading && !rolling && !stage.tasks.count && !stage.viewer.renderPending && (emulated || stage.viewer.isStill);

  // Only the newest scene is drawn, however fast they come.
  this.mdwShow = async (scene, xyz) => {
    if (scene.atoms) {
      ({ pdb, ...this.mdwResidues } = scene.atoms);
      stage.removeAllComponents();
      [structures, shown, lights] = [[], [], []];
    }
    next = [scene, xyz];
    refit ||= scene.fit || !shown.length;
    if (loading) return;
    loading = true;
    try {
      while (!gone && structures.length < next[0].models.length) {
        const text = pdb, structure = await NGL.autoLoad(new Blob([text], { type: "text/plain" }), { ext: "pdb" });
        if (text === pdb && !gone) structures.push(stage.addComponentFromObject(structure));
      }
      if (!gone) draw(...next);
    } finally {
      loading = false;
    }
  };

  // Frames come a few at a time, and each is shown when it is due. A slow page skips some.
  let reel = [], rolling = false;
  const roll = () => {
    const due = reel.splice(0, reel.filter(({ at }) => at <= performance.now()).length).pop();
    if (due && shown.length && !loading && !gone) {
      shown[0].component.structure.updatePosition(due.xyz, false);
      shown[0].component.updateRepresentations({ position: true });
      this.el.dataset.frames = due.frame;
    }
    rolling = reel.length > 0;
    if (rolling) requestAnimationFrame(roll);
  };

  const floats = (view) => new Float32Array(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
  this.listenTo(this.model, "msg:custom", (message, buffers) => {
    if (message.type === "mdw_scene") {
      reel = [];
      this.mdwShow(message.scene, buffers.map(floats));
    } else if (message.type === "mdw_move") {
      const { frames, interval } = message, now = performance.now();
      const start = Math.min(Math.max(now, (reel.at(-1)?.at ?? -Infinity) + interval), now + 2 * interval);
      reel = reel.filter(({ at }) => at < start);
      reel.push(...frames.map((frame, k) => ({ frame, xyz: floats(buffers[k]), at: start + k * interval })));
      if (!rolling) roll();
    } else if (message.type === "mdw_light") {
      highlight = message.lit;
      if (loading) next[0].lit = highlight; else light();
    } else if (message.type === "mdw_picture" && this.el.closest(".mdw-viewer").contains(document.activeElement)) {
      stage.makeImage({ factor: 3, antialias: true, transparent: true }).then((blob) => NGL.download(blob, "structure.png"));
    }
  });
}
