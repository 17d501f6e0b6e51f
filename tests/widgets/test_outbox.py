import ipywidgets as widgets

from mdwidgets.widgets.outbox import Outbox
from mdwidgets.widgets.parts import close_all


def test_updates_go_as_one_message_once_a_page_listens_and_all_again_to_the_next_page():
    batches, direct = [], []
    outbox = Outbox(lambda message, buffers: batches.append((message["updates"], buffers)))
    label, picture = widgets.Label(), widgets.Image()
    for widget in (label, picture):
        widget.comm.send = lambda data, buffers: direct.append(data)
    outbox.adopt(label, picture)
    label.value = "before any page"
    outbox.hello()
    assert [data["state"] for data in direct] == [{"value": "before any page"}] and not batches

    with outbox.together():
        picture.value = b"one"
        with outbox.together():
            label.value = "two"
        assert not batches
    label.value = "three"
    label.send({"custom": 1})
    (first, buffers), (second, _) = batches
    assert [(model, count) for model, _, count in first] == [
        (picture.model_id, 1),
        (label.model_id, 0),
    ]
    assert list(map(bytes, buffers)) == [b"one"] and second[0][1]["state"] == {"value": "three"}
    assert [data["method"] for data in direct] == ["update", "custom"]

    outbox.hello()
    again = {model: data["state"] for model, data, _ in batches[2][0]}
    assert again[label.model_id]["value"] == "three" and picture.model_id in again
    close_all([label, picture])
