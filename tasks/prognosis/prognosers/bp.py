"""The back-propagation network with which Lskaafi compares the memory particle filter (section 5.2.1)."""

import numpy as np

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.estimators import feedforward
from fadecast.tasks.estimators.training import Weights, train
from fadecast.tasks.prognosis.bases.autoregressor import Autoregressor
from fadecast.tasks.prognosis.bases.network_inputs import FALL, LEVEL
from fadecast.tasks.prognosis.settings import FeedForwardSettings

_BATCH_ROWS = 96  # chosen


class BackPropagation(Autoregressor):
    """A feed-forward network. Its state is its input: the falls of the last `window` steps, then level and age."""

    @property
    def options(self) -> FeedForwardSettings:
        """The `[prognosis.bp]` settings."""
        return self.settings.bp

    def first_weights(self, inputs: Floats, rng: np.random.Generator) -> Weights:
        """The weights from which training on `inputs` [row, input] starts: here, random ones."""
        return feedforward.random_weights(inputs.shape[1], self.options.hidden_units, rng)

    def train(self, sequences: Floats, next_falls: Floats, rng: np.random.Generator) -> Weights:
        """Fits the weights to the fall that follows the last step of each of `sequences`."""
        inputs = self.state_of(sequences)
        batches = rng.integers(len(inputs), size=(self.options.training_steps, _BATCH_ROWS))
        return train(self.first_weights(inputs, rng), feedforward.gradients, inputs, next_falls[:, -1], batches)

    def state_of(self, sequences: Floats) -> Floats:
        """The input vector for each of `sequences`."""
        return np.hstack([sequences[:, :, FALL], sequences[:, -1, LEVEL:]])

    def advance(self, state: Floats, inputs: Floats) -> Floats:
        """Slides the window in `state` on by the step in `inputs`."""
        return np.concatenate([state[..., 1 : self.options.window], inputs], axis=-1)

    def outputs(self, state: Floats) -> Floats:
        """The mean and log standard deviation of the next fall, for each row of `state`."""
        return feedforward.outputs(self.weights, state)
