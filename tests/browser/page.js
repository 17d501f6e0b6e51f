// Runs before a page's own scripts. It adds mdwQuiet(), which resolves when nothing is under way,
// and mdwLiveContexts(), which counts the WebGL contexts that have not been given back.
(() => {
  // bqplot lays a figure out some time after a change, so its timers, and theirs, are followed.
  const { setTimeout: set, clearTimeout: clear } = window;
  const timers = new Set();
  let following = false;
  Error.stackTraceLimit = 20;
  window.setTimeout = (action, delay, ...values) => {
    const follow = following || (delay > 0 && /extensions\/bqplot\//.test(new Error().stack));
    if (!follow) return set(action, delay, ...values);
    const timer = set(() => {
      timers.delete(timer);
      following = true;
      try { action(...values); } finally { following = false; }
    }, delay);
    timers.add(timer);
    return timer;
  };
  window.clearTimeout = (timer) => { timers.delete(timer); clear(timer); };

  const contexts = new Set(), { getContext } = HTMLCanvasElement.prototype;
  HTMLCanvasElement.prototype.getContext = function (kind, ...options) {
    const context = getContext.call(this, kind, ...options);
    if (context && kind.includes("webgl")) contexts.add(context);
    return context;
  };
  window.mdwLiveContexts = () => [...contexts].filter((context) => !context.isContextLost()).length;

  const frame = () => new Promise(requestAnimationFrame);
  const drawn = () => [...document.querySelectorAll(".mdw-stage, .mdw-viewer")];

  window.mdwQuiet = async (timeout) => {
    const kernel = window.jupyterapp?.shell.currentWidget.sessionContext?.session.kernel; // Voilà has none
    const deadline = performance.now() + timeout;
    let active;
    const changes = new MutationObserver(() => { active = "the page changes"; });
    const sent = (_, { direction, msg }) => {
      if (direction === "send" && msg.header.msg_type === "comm_msg") active = "a control sends";
    };
    kernel?.anyMessage.connect(sent);
    try {
      do {
        if (performance.now() > deadline) throw new Error(`never quiet: ${active}`);
        active = null;
        for (const part of drawn()) {
          changes.observe(part, { subtree: true, childList: true, attributes: true });
        }
        // The kernel answers in order. But a control holds its newest value back until the one
        // before has been handled, so one round trip is not enough.
        await kernel?.requestExecute({ code: "", silent: true }).done;
        await Promise.allSettled([...document.querySelectorAll(".mdw image")].map((i) => i.decode()));
        await frame();
        await frame();
        if (timers.size) active = "bqplot has a timer";
        while (timers.size && performance.now() < deadline) await frame();
      } while (active);
    } finally {
      changes.disconnect();
      kernel?.anyMessage.disconnect(sent);
    }
  };
})();
