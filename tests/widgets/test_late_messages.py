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
