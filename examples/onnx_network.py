"""A neural network in ONNX Runtime, with fastbci's filters, signal check and commands around it. The EEG is simulated.

The first half stands in for the network that you have trained and exported.
"""

import numpy as np
import onnxruntime
from onnx import numpy_helper, parser
from sklearn.neural_network import MLPClassifier

import fastbci as fb
from fastbci.sources.simulator import simulate_trials

trials, labels = simulate_trials(30, 6, n_tasks=2)
front = [fb.Bandpass(8, 30), fb.Window(1.0, hop=0.25)]
classes = ["rest", "arithmetic"]  # in the order of the network's outputs

powers = [fb.Decoder([*front, fb.LogVariance()], sfreq=250).transform(trial) for trial in trials[:20]]
targets = np.repeat([[label == name for name in classes] for label in labels[:20]], len(powers[0]), axis=0)
mean = np.vstack(powers).mean(axis=0)
trained = MLPClassifier([8], solver="lbfgs", alpha=3, max_iter=2000, random_state=0)
trained.fit(np.vstack(powers) - mean, targets)

network = parser.parse_model("""
    <ir_version: 8, opset_import: ["" : 13]>
    network (float[1, 8, 250] windows) => (float[1, 2] logits) {
        squares = Mul(windows, windows)
        power = ReduceMean <axes = [2], keepdims = 0> (squares)
        floored = Add(power, floor)
        log_power = Log(floored)
        centred = Sub(log_power, mean)
        sums = Gemm(centred, weights1, bias1)
        hidden = Relu(sums)
        logits = Gemm(hidden, weights2, bias2)
    }
""")
names = ["floor", "mean", "weights1", "weights2", "bias1", "bias2"]
arrays = [[1e-9], mean, *trained.coefs_, *trained.intercepts_]  # The floor keeps a railed electrode's logarithm finite.
network.graph.initializer.extend(map(numpy_helper.from_array, map(np.float32, arrays), names))

session = onnxruntime.InferenceSession(network.SerializeToString())  # Or give it the path of your .onnx file.


def logits(window):
    return session.run(None, {"windows": window[None].astype(np.float32)})[0]


# The network does not learn here. Trials that it has not seen set the signal check and the rate of false commands.
decoder = fb.Decoder([*front, fb.Call(logits, classes), fb.Evidence(idle="rest")], sfreq=250)
decoder.fit(trials[20:50], labels[20:50])

for trial, label in zip(trials[50:], labels[50:], strict=True):
    stream = decoder.stream()
    commands = [each.label for chunk in np.split(trial, 60, axis=1) for each in stream.push(chunk) if each.label]
    print(f"{label}: {len(commands)} commands")
