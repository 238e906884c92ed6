import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel

from fadecast.tasks.estimators.lssvm import block_splits, fit_lssvm, tune_lssvm
from fadecast.tasks.estimators.moving_lssvm import moving_lssvm


def samples(count, noise=0.01):
    random = np.random.default_rng(1)
    inputs = np.cumsum(0.1 * random.standard_normal((count, 2)), axis=0)
    return inputs, 2 + np.sin(inputs[:, 0]) + noise * random.standard_normal(count)


def solved_whole(inputs, targets, gamma, width):
    """Equation 3.21 as it stands: the bias, then the weights."""
    system = np.ones((len(targets) + 1,) * 2)
    system[0, 0], system[1:, 1:] = 0, rbf_kernel(inputs, gamma=1 / (2 * width)) + np.eye(len(targets)) / gamma
    return np.linalg.solve(system, np.r_[0, targets])


def test_the_fit_solves_the_bordered_system():
    inputs, targets = samples(60)
    model, expected = fit_lssvm(inputs[:50], targets[:50], 30, 0.5), solved_whole(inputs[:50], targets[:50], 30, 0.5)
    assert np.r_[model.bias, model.weights] == pytest.approx(expected, abs=1e-9)
    between = rbf_kernel(inputs[50:], inputs[:50], gamma=1.0)
    assert model.predict(inputs[50:]) == pytest.approx(between @ expected[1:] + expected[0])


@pytest.mark.parametrize(("gamma", "width"), [(10, 1), (5000, 0.01), (5000, 100)])
def test_the_moving_window_has_not_drifted_after_5000_updates(gamma, width):
    inputs, targets = samples(5040)
    predicted = moving_lssvm(inputs, targets, gamma, width, window=40)
    fresh = [
        fit_lssvm(inputs[k - 40 : k], targets[k - 40 : k], gamma, width).predict(inputs[[k]])[0]
        for k in range(5000, 5040)
    ]
    assert predicted[5000:] == pytest.approx(fresh, abs=1e-8, rel=0)


def test_each_prediction_comes_from_the_window_that_ends_delay_samples_before():
    inputs, targets = samples(40)
    inputs[20:26] = inputs[19]  # repeated inputs make the kernel singular
    predicted = moving_lssvm(inputs, targets, 50, 1, window=8, delay=3)
    assert np.isnan(predicted[:3]).all()
    for k in range(3, 40):
        window = slice(max(0, k - 10), k - 2)
        assert predicted[k] == pytest.approx(fit_lssvm(inputs[window], targets[window], 50, 1).predict(inputs[[k]])[0])


def test_tuning_on_held_out_samples_generalises_better_than_on_the_training_samples():
    random = np.random.default_rng(0)
    inputs = random.uniform(-3, 3, (400, 1))
    truth = 3 + np.sin(inputs[:, 0])
    seen, noisy, everything = inputs[:60], truth[:60] + 0.2 * random.standard_normal(60), np.ones(60, bool)

    def true_error(splits):
        tuning = tune_lssvm(seen, noisy, random, splits)
        return np.abs(fit_lssvm(seen, noisy, tuning.gamma, tuning.width).predict(inputs) - truth).mean()

    assert true_error(None) < 0.1
    assert true_error([(everything, everything)]) > 2 * true_error(None)


def test_blocks_score_every_sample_once_and_never_fit_on_it():
    splits = block_splits(10, 4)
    assert sum(scored for _, scored in splits).tolist() == [1] * 10
    assert all((fitted != scored).all() for fitted, scored in splits)


def test_unusable_arguments_are_refused():
    inputs, targets = samples(5)
    with pytest.raises(ValueError, match="two samples"):
        tune_lssvm(inputs[:1], targets[:1], np.random.default_rng(0))
    with pytest.raises(ValueError, match="positive"):
        moving_lssvm(inputs, targets, 1, 1, window=0)
