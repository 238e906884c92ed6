"""The base of the neural prognosers: `bp`, `rnn` and `dbn_pf`.

A network is trained on failed cells to predict the fall in health over the next step of cycles. To forecast, it is fed
its own sampled output, step after step, until health reaches the limit. Falls are in the network's own units, which
`StepEncoder` defines.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fadecast.tasks.core.arrays import Floats, NamedArrays
from fadecast.tasks.core.track import Track
from fadecast.tasks.estimators.training import Weights
from fadecast.tasks.prognosis.bases.network_inputs import AGE, FALL, LEVEL, StepEncoder
from fadecast.tasks.prognosis.curves.curve import Curve, midpoints
from fadecast.tasks.prognosis.curves.normalised import NormalisedCurves
from fadecast.tasks.prognosis.curves.projection import Projection
from fadecast.tasks.prognosis.forecast import Forecast
from fadecast.tasks.prognosis.prognoser import History, Prognoser
from fadecast.tasks.prognosis.settings import NetworkSettings

# All of these are chosen. The papers have no jitter and no added error.
_TRAINING_ROWS = 6000
_PATHS = 48  # Monte Carlo paths in a forecast
_PATHS_AT_ONCE = 1500
_MAX_STEPS_AHEAD = 20_000
_MAX_LOG_DEVIATION = 1.0  # of a fall
# Standard deviations of the noise added to the training inputs, for a history of one cell. They shrink as 1/√cells.
_LEVEL_JITTER, _AGE_JITTER, _FALL_JITTER = 0.2, 0.2, 0.5
# Standard deviations of log(RUL) added to the paths' spread. The second also shrinks as 1/√cells.
_MODEL_ERROR, _SMALL_HISTORY_ERROR = 0.1, 0.5


class Particles(NamedTuple):
    """The starting points of the simulated paths.

    Attributes:
        state: The network's state, a row for each particle.
        soh: Each particle's mean state of health over the latest step.
    """

    state: Floats
    soh: Floats


class _Run(NamedTuple):
    track: Track
    rng: np.random.Generator
    edges: Floats  # the cycles at which its steps end, from now to the horizon
    start: Particles


class Autoregressor(Prognoser):
    """Training and Monte Carlo forecasting. A subclass supplies the network, through the abstract methods."""

    needs_history = True

    @property
    @abstractmethod
    def options(self) -> NetworkSettings:
        """This network's section of the settings."""

    @abstractmethod
    def train(self, sequences: Floats, next_falls: Floats, rng: np.random.Generator) -> Weights:
        """Weights fitted to `sequences` [row, step, input] and the fall after each step, `next_falls` [row, step]."""

    @abstractmethod
    def state_of(self, sequences: Floats) -> Floats:
        """The network's state after reading each of `sequences` [row, step, input]."""

    @abstractmethod
    def advance(self, state: Floats, inputs: Floats) -> Floats:
        """Each row of `state` after reading one more step of `inputs` [..., row, input]."""

    @abstractmethod
    def outputs(self, state: Floats) -> Floats:
        """For each row of `state`, the mean and the log standard deviation of the next fall."""

    def fit(self, history: History, rng: np.random.Generator) -> None:
        """Trains the network on the failed cells, or reuses the cached weights."""
        fitted: dict[str, Any] = history.remember("network", lambda: self._fit_network(history.failed, rng))
        self.steps = StepEncoder(self.options.step_cycles, *fitted["scales"])
        self.weights: Weights = [fitted[f"layer_{depth}"] for depth in range(len(fitted) - 2)]
        self.min_fall, self.max_fall = fitted["fall_range"]
        self.model_error = np.hypot(_MODEL_ERROR, _SMALL_HISTORY_ERROR / np.sqrt(len(history.failed)))

    def predict(self, track: Track, rng: np.random.Generator) -> Forecast:
        """Simulates paths from the end of `track`; remaining life is where they cross its limit."""
        return self.predict_many([track], [rng])[0]

    def predict_many(self, tracks: Sequence[Track], rngs: Sequence[np.random.Generator]) -> list[Forecast]:
        """A forecast for each of `tracks`, with its generator in `rngs`. Several cells are simulated in step."""
        forecasts: list[Forecast] = []
        runs: list[_Run] = []
        for number, (track, rng) in enumerate(zip(tracks, rngs, strict=True), start=1):
            age, horizon = max(track.age, 1), self.horizon_cycles(track)
            count = min(self.steps.count_between(age, age + horizon), _MAX_STEPS_AHEAD)
            edges = self.steps.edges(np.array(float(age)), np.arange(count + 1))
            runs.append(_Run(track, rng, edges, self.initial_particles(Curve.of(track), age, rng)))
            if number == len(tracks) or len(runs) * len(runs[0].start.soh) >= _PATHS_AT_ONCE:
                forecasts += map(self._forecast, runs, self._simulate(runs))
                runs = []
        return forecasts

    def _simulate(self, runs: Sequence[_Run]) -> list[list[Floats]]:
        """Each run's health, step by step and path by path, until all its paths have reached the limit or the horizon.

        Arrays are [cell, path, ...]. NumPy multiplies them cell by cell, so no forecast depends on the others.
        """
        paths, active = [[run.start.soh] for run in runs], list(range(len(runs)))
        state, soh = np.array([run.start.state for run in runs]), np.array([run.start.soh for run in runs])
        lowest, step = soh, 0
        while active:
            mean, deviation = self.next_fall(state)
            fall = mean + deviation * np.array([runs[cell].rng.standard_normal(soh.shape[1]) for cell in active])
            before, soh = soh, soh - self.steps.fall_in_soh(fall.clip(self.min_fall, self.max_fall))
            step, lowest, going_on = step + 1, np.minimum(lowest, soh), []
            for row, (cell, highest) in enumerate(zip(active, lowest.max(axis=1).tolist(), strict=True)):
                paths[cell].append(soh[row])
                if highest > runs[cell].track.eol_soh and step < len(runs[cell].edges) - 1:
                    going_on.append(row)
            if len(going_on) < len(active):
                active = [active[row] for row in going_on]
                state, before, soh, lowest = (values[going_on] for values in (state, before, soh, lowest))
            step_ends = np.array([runs[cell].edges[step] for cell in active])
            state = self.advance(state, self.steps.inputs(before, soh, step_ends[:, None]))
        return paths

    def _forecast(self, run: _Run, paths: list[Floats]) -> Forecast:
        paths[0] = (paths[0] + paths[1]) / 2  # a step's mean stands at its middle, and the present between two
        ahead, limit = np.append(0, midpoints(run.edges[: len(paths)]) - run.edges[0]), run.track.eol_soh
        projection = Projection.of_particles(ahead, np.array(paths).T, limit)
        return projection.widened(self.model_error).forecast(limit, self.horizon_cycles(run.track))

    def initial_particles(self, curve: Curve, age: int, rng: np.random.Generator) -> Particles:
        """Where the paths start for a cell `age` cycles old. By default, all at its `curve` as measured."""
        return self.particles_from_record(curve, float(age), _PATHS)

    def particles_from_record(self, curve: Curve, age: float, count: int) -> Particles:
        """`count` identical particles that have read `curve` up to cycle `age`."""
        soh, inputs = self.steps.read(curve, self.steps.edges(np.array([age]), np.arange(-self.options.window - 1, 1)))
        return Particles(np.repeat(self.state_of(inputs), count, axis=0), np.full(count, soh[0, -1]))

    def next_fall(self, state: Floats) -> tuple[Floats, Floats]:
        """The next fall's mean, clipped to the range seen in training, and its standard deviation, for each `state`."""
        outputs = self.outputs(state)
        mean, log_deviation = outputs[..., 0], outputs[..., 1]
        return mean.clip(self.min_fall, self.max_fall), np.exp(np.minimum(log_deviation, _MAX_LOG_DEVIATION))

    def _fit_network(self, failed: Sequence[Track], rng: np.random.Generator) -> NamedArrays:
        curves = [Curve.of(track) for track in failed]
        normalised = NormalisedCurves.of(failed, curves)
        noise = np.median([curve.noise_soh for curve in curves])
        scales = np.array(
            [np.median(normalised.lives), np.median(normalised.soh[:, 0]), normalised.typical_fade, noise]
        )
        steps, offsets = StepEncoder(self.options.step_cycles, *scales), np.arange(-self.options.window - 1, 2)
        shares = rng.uniform(0.15, 1, (len(failed), max(_TRAINING_ROWS // len(failed), 1))) ** 1.5
        ages = shares * normalised.lives[:, None]
        rows = np.vstack([steps.read(curve, steps.edges(a, offsets))[1] for curve, a in zip(curves, ages, strict=True)])
        sequences, next_falls = rows[:, :-1].copy(), rows[:, 1:, FALL]
        if not self.options.step_cycles:  # the papers train on the rows as they are
            jitter_scale = 1 / np.sqrt(len(failed))
            sequences[..., FALL] += jitter_scale * _FALL_JITTER * rng.standard_normal(next_falls.shape)
            sequences[..., LEVEL] += jitter_scale * _LEVEL_JITTER * rng.standard_normal((len(rows), 1))
            sequences[..., AGE] += jitter_scale * _AGE_JITTER * rng.standard_normal((len(rows), 1))
        layers = {f"layer_{depth}": layer for depth, layer in enumerate(self.train(sequences, next_falls, rng))}
        return {**layers, "scales": scales, "fall_range": np.array([next_falls.min(), next_falls.max()])}
