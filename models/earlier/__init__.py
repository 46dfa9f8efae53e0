"""The designs that came before `resnet18`: `twoscale`, `photo` and `large`.

They serve the shipped models of those designs, and users' runs. Nothing else in `models` imports
them; the catalogue names them.

Their ONNX graphs are written by hand from the weights, so that anyone's run scores on a CPU without
torch, and so that no file of ours holds EfficientNet's weights. Each graph shares its constants
with its torch code, and a test holds the two to the same scores.
"""
