"""One selection and one 3D view for all the Explorer's tabs."""

from collections.abc import Callable, Sequence

from mdwidgets.widgets.explorer.source import Source
from mdwidgets.widgets.host import Guest, Host
from mdwidgets.widgets.lifecycle import LiveWidget
from mdwidgets.widgets.scene import Decoration


class SharedHost(Host):
    """Carries selections between the Explorer's numbering and each tab's own."""

    shared = True

    def __init__(
        self, explorer: LiveWidget, on_change: Callable[[Guest], None], on_draw: Callable[[], None]
    ) -> None:
        super().__init__()
        self.explorer, self._on_change, self._on_draw = explorer, on_change, on_draw
        self.sources: dict[Guest, Source] = {}
        self.newest: Guest
        self._origin: Guest | None = None
        self._spreading = False

    def admit(self, guest: Guest) -> None:
        """Note a new widget, which counts once it has a source."""
        self.newest = guest

    def changed(self, guest: Guest) -> None:
        """Tell the Explorer."""
        if guest in self.sources:
            self._on_change(guest)

    def drawn(self) -> None:
        """Tell the Explorer."""
        self._on_draw()

    def show(self, guest: Guest) -> None:
        """Take up a selection made in a tab, or redraw if only its look has changed."""
        if self._spreading or (source := self.sources.get(guest)) is None:
            return
        own, shared = guest.widget.selected_frames, self.explorer.selected_frames
        if source.to_whole(own) != shared and (guest.picked() or own != source.from_whole(shared)):
            self._origin = guest
            try:
                self.explorer.selected_frames = source.to_whole(own)
            finally:
                self._origin = None
        elif guest is self.guest:
            self.draw()

    def spread(self) -> None:
        """Give the Explorer's selection to every tab, and draw it."""
        with self.lock:
            self._spreading = True
            try:
                for guest, source in self.sources.items():
                    if guest is not self._origin:
                        guest.follow(source.from_whole(self.explorer.selected_frames))
            finally:
                self._spreading = False
            self.draw()

    def draw(self) -> None:
        """Show the Explorer's selection, as the open tab would have it look."""
        traj, frames, guest = self.explorer.trajectory, self.explorer.selected_frames, self.guest
        if traj is None:
            self.viewer.clear("The 3D view needs the trajectory.")
        elif (
            guest in self.sources
            and self.sources[guest].to_whole(guest.widget.selected_frames) == frames
        ):
            self.viewer.show(traj, frames, guest.decoration())
        else:
            self.viewer.show(traj, frames, Decoration())

    def play(self, guest: Guest, frames: Sequence[int], start: bool) -> None:
        """Give the player a sequence of a tab's frames."""
        self.viewer.play(self.sources[guest].to_whole(frames), start)

    def step(self, frame: int) -> None:
        """Select the frame that the player has reached."""
        self.explorer.selected_frames = [frame]

    def pick(self, residues: list[int | str]) -> None:
        """Select the residues that were clicked in 3D."""
        self.explorer.selected_residues = residues
