from jupyter_client.manager import run_kernel

CELL = """
import numpy, iqa_factory as iqa
scores = iqa.score(numpy.random.default_rng(0).integers(256, size=(30, 64, 64, 3), dtype="uint8"))
"""


def test_progress_in_a_real_kernel_is_one_output_that_is_replaced():
    messages = []
    with run_kernel() as kernel:
        reply = kernel.execute_interactive(CELL, output_hook=messages.append, timeout=300)
    assert reply["content"]["status"] == "ok"
    kinds = [message["msg_type"] for message in messages]
    assert (kinds.count("display_data"), kinds.count("stream")) == (1, 0)
    *_, last = (m["content"]["data"] for m in messages if m["msg_type"] == "update_display_data")
    assert last["text/html"].startswith('<progress value="30" max="30">')
