"""The warm-ups leave nothing to compile."""

import subprocess
import sys

# A new process, since this one has loaded whatever the other tests used.
USE = """
import gc, warnings
import numpy as np
import mdwidgets as mdw
from mdwidgets.cli.warmup import WARMUPS
from mdwidgets.kernels.compiling import Kernel
from mdwidgets.methods import METHODS

def signatures():
    kernels = [k for k in gc.get_objects() if type(k) is Kernel]
    return {f"{k.__name__}{s}" for k in kernels for s in k.signatures}

def look_around(widget):
    widget.wait()
    for panel in widget._panels():
        widget.panel = panel
        widget.wait()
        for figure in list(widget._panel.shown):
            figure.click(*[(axis.low + axis.high) / 2 for axis in (figure._x, figure._y)])
        widget.wait()
        assert not widget._status.error, widget._status.error

def change(widget, **settings):
    for name, value in settings.items():
        assert widget.has_trait(name), name
        setattr(widget, name, value)
    look_around(widget)

warnings.simplefilter("ignore")
for warmup in WARMUPS.values():
    warmup()
warm = signatures()
assert len(warm) > 20

traj = mdw.examples.chignolin()[::25]
explorer = mdw.Explorer(traj)
for name in METHODS:
    if name == "biceps":
        explorer["relevance"].n_clusters = 6
        explorer[name].steps = 2000
    explorer.tab = name
    look_around(explorer[name])
    explorer.selected_frames = [0, 310]
change(explorer["good_turing"], stride=1)
change(explorer["folding"], method="full", tolerance=0.5)
change(explorer["relevance"], linkage="ward", select="backbone")
change(explorer["reduction"], metric="rmsd")
change(explorer["biceps"], likelihood="gaussian")
explorer.use_weights()
look_around(explorer["folding"])
for name in ("folding", "relevance"):
    explorer.use_reduced(name)
    look_around(explorer[name])
explorer.save("session.npz")
explorer.close()
explorer = mdw.Explorer.load("session.npz")
for name in ("folding", "relevance", "reduction"):  # whose plots call kernels
    look_around(explorer[name])
explorer.close()

mdw.good_turing(traj, classical=True)
mdw.rmsd_matrix(traj[:50])
mdw.tm_scores(traj[:50])
boxed = traj[:200].to_mdtraj()
boxed.unitcell_vectors = np.tile([[5.0, 0, 0], [0, 5, 0], [2.5, 2.5, 3.5]], (200, 1, 1))
boxed[0].save("top.pdb")
for suffix in ("xtc", "dcd", "trr", "nc"):
    boxed.save(f"run.{suffix}")
    own = mdw.load(f"run.{suffix}", top="top.pdb")
    own[::3].coordinates("all")
    mdw.good_turing(own)
mdw.folding_degree(mdw.load(boxed))
assert signatures() == warm, "\\n".join(sorted(signatures() - warm))
"""


def test_nothing_is_compiled_after_the_warm_ups(tmp_path):
    done = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
