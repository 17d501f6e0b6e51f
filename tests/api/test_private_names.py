"""What we use of traitlets and Dask beyond their public names, so that a change there fails here.

Numba's are in tests/kernels/test_numba.py, and MDTraj's in tests/io/test_private_names.py.
"""

import traitlets


def test_a_trait_can_be_stored_silently_and_announced_later():
    class Holder(traitlets.HasTraits):
        result = traitlets.Any(read_only=True)

    holder, heard = Holder(), []
    holder.observe(lambda change: heard.append((change.old, change.new)), "result")
    holder._trait_values["result"] = 2
    assert holder.result == 2 and not heard
    holder._notify_trait("result", 1, 2)
    assert heard == [(1, 2)]


def test_a_dask_task_can_see_its_own_state(client):
    def own_state():
        from distributed import get_worker
        from distributed.worker_state_machine import TaskStateState

        worker = get_worker()
        return worker.state.tasks[worker.get_current_task()].state, TaskStateState.__args__

    state, states = client.submit(own_state, pure=False).result()
    assert state == "executing" and "cancelled" in states
