"""Each model's size, loss and pooling, against cases worked out from its paper's equations."""

import math

import numpy as np
import pytest
import torch
from pytest import approx
from skimage.segmentation import felzenszwalb
from torch import tensor

from factory.basics.errors import FactoryError
from factory.statistics.logistic import Logistic
from models.networks import df_cnn, dipiq, diqam, vector_regression
from models.parts import vsi_patches
from models.parts.cornia import Codebook, normalised_patches
from models.parts.proposals import object_masks
from models.parts.segmentation import PixelGraph
from tests.support import network, photograph, size

FIVE = list("abcde")


class TestMeon:
    def test_size(self):
        assert size(network("meon", classes=FIVE)) == 149_906

    @torch.no_grad()
    def test_a_score_is_the_classes_scores_weighted_by_their_probabilities(self):
        model = network("meon", classes=["a", "b"])
        for head, values in ((model.distortion, [0, math.log(3)]), (model.quality, [8.0, 4])):
            head[2].weight.zero_()
            head[2].bias.copy_(tensor(values))
        assert model.predict(photograph()) == approx(0.25 * 8 + 0.75 * 4)

    @torch.no_grad()
    def test_the_last_patch_lies_flush_with_the_edge(self):
        model = network("meon", classes=FIVE)
        image = photograph(0, 400, 256)
        each = [model.predict(image[:, left : left + 256]) for left in (0, 128, 144)]
        assert model.predict(image) == approx(np.mean(each), abs=1e-5)

    def test_the_loss_of_each_phase(self):
        model = network("meon", classes=["a", "b"])
        outputs = tensor([[[5, 0, math.log(3)]]])
        targets = tensor([[70.0, 0]])
        for phase, loss in zip(model.phases(), (math.log(4), math.log(4) + 2), strict=True):
            model.start_phase(phase)
            assert model.loss(outputs, targets).item() == approx(loss)


class TestDipiq:
    def test_layers(self):
        shapes = [tuple(layer.weight.shape) for layer in network("dipiq").rank[::2]]
        assert shapes == [(256, 20_000), (128, 256), (3, 128), (1, 3)]
        assert size(network("dipiq-linear")) == 20_001

    def test_uncertainty_is_a_raised_cosine(self):
        gaps = tensor([0, 20 / 3, 10, 20, 35])
        assert dipiq.uncertainty(gaps).tolist() == approx([1, 0.75, 0.5, 0, 0], abs=1e-6)

    def test_pairs_cost_their_cross_entropy_times_their_certainty(self):
        # The least gaps are 10 and 30.
        qualities = tensor([[90.0, 80, 70], [60, 70, 20], [80, 80, 80], [50, 40, 30]])
        loss = network("dipiq", words=2).loss(tensor([2.0, 1, 0, 3]), qualities)
        assert loss.item() == approx(0.5 * math.log(1 + math.e**-1) + math.log(1 + math.e**3))

    def test_a_triple_costs_equation_15(self):
        scores = tensor([3.0, 1, 2]).log()
        qualities = tensor([[90.0], [80], [70]])
        loss = network("diliq", words=2).loss(scores, qualities)
        assert loss.item() == approx(0.5 * -math.log(3 / 6 * 1 / 3))

    @pytest.mark.parametrize("length", [2, 3])
    def test_every_metric_agrees_on_every_drawn_list(self, length):
        rng = np.random.default_rng(0)
        qualities = torch.from_numpy(rng.uniform(0, 100, (99, 1)) + rng.normal(0, 9, (99, 3)))
        lists = dipiq.draw_lists(qualities, length, 200, rng)
        assert lists.shape == (200, length)
        assert (qualities[lists].diff(dim=1) < 0).all()

    def test_metrics_that_never_agree_are_a_message(self):
        with pytest.raises(FactoryError, match="ordered alike"):
            dipiq.draw_lists(tensor([[1.0, 2], [2, 1]]), 2, 1, np.random.default_rng(0))

    def test_cornia_keeps_each_words_strongest_responses(self):
        codebook = Codebook(4)
        image = photograph(0, 40, 30)
        patches = normalised_patches(image, 10_000, np.random.default_rng(1))
        codebook.learn([patches], seed=0)
        responses = (patches - codebook.mean) @ codebook.whitening @ codebook.words.T
        expected = torch.cat([responses.relu().amax(0), (-responses).relu().amax(0)])
        assert len(patches) == 34 * 24
        assert codebook.words.norm(dim=1).tolist() == approx([1] * 4, abs=1e-5)
        assert codebook(image).tolist() == approx(expected.tolist(), abs=1e-4)


class TestDiqam:
    def test_size(self):
        assert round(size(network("wadiqam-nr")), -5) == 5_200_000

    def test_plain_and_weighted_pooling(self):
        scores = tensor([10.0, 20, 90])
        assert diqam.pool(scores, torch.ones(3)).item() == approx(40)
        assert diqam.pool(scores, tensor([3.0, 1, -7])).item() == approx(12.5, abs=1e-3)
        assert diqam.pool(scores, -torch.ones(3)).item() == approx(40)

    def test_the_error_is_per_patch_or_of_the_pooled_score(self):
        outputs = tensor([[[0.2, 3], [0.8, 1]]])
        label = tensor([40.0])
        assert network("diqam-nr").loss(outputs, label).item() == approx(0.3)
        assert network("wadiqam-nr").loss(outputs, label).item() == approx(0.05, abs=1e-6)

    @pytest.mark.parametrize(
        ("fusion", "expected"),
        [("difference", [3]), ("concatenation", [5, 2]), ("both", [5, 2, 3])],
    )
    @torch.no_grad()
    def test_fusions(self, fusion, expected):
        assert diqam.fuse(tensor([5]), tensor([2]), fusion).tolist() == expected
        image = photograph(0, 32, 32)
        assert math.isfinite(network("diqam-fr", fusion=fusion).predict(image // 2, image))

    @pytest.mark.parametrize(("kept", "expected"), [(0, [1, 1]), (1, [7, 1]), (2, [7, 5])])
    def test_reduction_keeps_the_main_components(self, kept, expected):
        reduction = diqam.Reduction(2)
        reduction.fit(tensor([[4.0, 1], [-2, 1], [1, 2], [1, 0]]), kept)
        assert reduction(tensor([7.0, 5])).tolist() == approx(expected, abs=1e-5)


class TestVectorRegression:
    def test_local_normalisation_of_a_dot(self):
        dot = torch.zeros(5, 5)
        dot[2, 2] = 100
        centre = 1 / (1 + 2 * math.exp(-1 / 4.5)) ** 2
        expected = 100 * (1 - centre) / (100 * math.sqrt(centre - centre**2) + 1)
        assert vector_regression.normalise(dot)[2, 2].item() == approx(expected, rel=1e-4)

    def test_the_loss_is_the_squared_distance_from_the_belief_scores(self):
        beliefs = tensor([[[0.6, 0.35, 0.1, -0.15, -0.4]]])
        model = network("vrap")
        label = tensor([60.0])
        assert model.loss(beliefs, label).item() == approx(0, abs=1e-9)
        assert model.loss(beliefs + tensor([0.3, 0, 0, 0, -0.4]), label).item() == approx(0.25)

    def test_two_adjacent_grades_give_the_score(self):
        # The first grade's is second smallest, but not adjacent to the smallest.
        beliefs = tensor([[[0.11, 0.9, 0.3, -0.1, -0.5]]])
        assert vector_regression.local_quality(beliefs).item() == approx((0.8 + 0.65) / 2)

    def test_each_object_counts_once_whatever_its_size(self):
        quality = tensor([[1.0, 2], [3, 10]])
        masks = tensor([[[1, 1], [1, 0]], [[0, 0], [0, 1]]]).bool()
        assert vector_regression.pool_over_objects(quality, masks).item() == approx(6)

    @pytest.mark.parametrize("shape", [(1, 1), (19, 21)])
    def test_no_proposal_is_empty(self, shape):
        masks = object_masks(photograph(), shape)
        assert masks.shape[1:] == shape
        assert masks.flatten(1).any(1).all()

    @pytest.mark.parametrize("number", range(6))
    def test_the_regions_are_scikit_images_with_which_earlier_models_scored(self, number):
        image = photograph(number, 256, 200 - 39 * number)
        image = image // 64 * 64 if number % 2 else image  # flat areas tie their edges
        for scale in (100, 300, 1000):
            _, ours = np.unique(PixelGraph(image).regions(scale, 200), return_inverse=True)
            np.testing.assert_array_equal(ours, felzenszwalb(image, scale, min_size=200))

    def test_patches_unlike_their_label_are_left_out(self):
        judged = np.array([(0, 0, 0.5), (0, 32, 0.64), (32, 0, 0.66), (0, 0, 0.9)])
        percent = Logistic(0, 1, 0, 100, 0)
        assert vsi_patches.fitting_corners(judged, percent, 50, 15).tolist() == [[0, 0], [0, 32]]
        assert vsi_patches.fitting_corners(judged, percent, 95, 15).tolist() == [[32, 0]]

    @pytest.mark.parametrize("width", [89, 96, 103])
    @torch.no_grad()
    def test_tiles_do_not_change_the_belief_maps(self, width):
        model = network("vrap").eval()
        image = photograph(0, width, 40)
        assert torch.allclose(model.belief_maps(image, 64), model.belief_maps(image), atol=1e-5)


class TestDfCnn:
    def test_head(self):
        head = df_cnn.regression_head(512)
        assert [layer.out_features for layer in head[::3]] == [2048, 1024, 256, 1]
        assert [layer.p for layer in head[2::3]] == [0.25, 0.25, 0.5]

    def test_loss(self):
        loss = df_cnn.squared_error(tensor([[0.5], [0.1]]), tensor([20.0, 50]))
        assert loss.item() == approx((0.09 + 0.16) / 2)

    def test_fusion(self):
        assert df_cnn.fuse([1, 2, 4, 13], "median") == 3
        assert df_cnn.fuse([1, 2, 4, 13], "mean") == 5
