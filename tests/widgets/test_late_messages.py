from mdwidgets import FoldingDegreeWidget, GoodTuringWidget


def test_a_late_step_of_the_player_does_not_undo_a_selection(chignolin):
    widget = GoodTuringWidget(chignolin[:400])
    widget.wait()
    player = widget._host.viewer.player
    widget._play([10, 20, 30, 40])
    player.set_state({"value": 1})
    assert widget.selected_frames == [20]
    widget.selected_frames = [300]
    player.set_state({"value": 2})  # sent before the browser heard of the selection
    assert (widget.selected_frames, player.value) == ([300], 300)
    player.set_state({"playing": True, "value": 301})
    player.set_state({"playing": False, "value": 302})
    assert widget.selected_frames == [302]
    widget.close()


def test_a_click_on_the_last_tab_is_not_read_in_the_units_of_the_next(chignolin):
    widget = FoldingDegreeWidget(chignolin[:400], selected_frames=[300])
    widget.wait()
    figure = widget._panel.shown[0].figure
    click = {"event": "element_click", "data": {"click_x": 0.5, "click_y": 0.75}}
    old = figure.marks[-1]
    widget.panel = "Residues"
    old._handle_custom_msg(click, [])
    assert widget.selected_frames == [300]
    figure.marks[-1]._handle_custom_msg(click, [])
    assert widget.selected_frames != [300]
    widget.close()


def test_fast_playing_sends_every_frame_in_batches_and_ends_on_the_last(chignolin):
    widget = GoodTuringWidget(chignolin[:400])
    widget.wait()
    viewer, sent = widget._host.viewer, []
    viewer.canvas.move = lambda frames, xyz, seconds: sent.append((frames, len(xyz), seconds))
    viewer.speed.value = 20
    widget._play(range(0, 110, 10))
    assert (viewer.player.step, viewer.player.interval) == (4, 200)
    for place in (4, 8):
        viewer.player.set_state({"value": place})
    assert sent == [([10, 20, 30, 40], 4, 0.05), ([50, 60, 70, 80], 4, 0.05)]
    viewer.player.set_state({"playing": False})  # as the browser does when no whole step is left
    assert widget.selected_frames == [100]
    widget.close()
