"""The gradient in θ equals finite differences, under a Poisson likelihood."""

import pytest

from gmrfinla.latent import pencil
from tests.latent.catalogue import DATA, GROUPS, MODELS
from tests.latent.dense import Formula
from tests.support import assert_gradient_matches_differences


def check(formula):
    assert_gradient_matches_differences(formula.fit(DATA, "count", family="poisson"))


@pytest.mark.parametrize("name", MODELS)
def test_each_model(name, backend):
    case = MODELS[name]
    check(Formula("0 + x" if case.flat_level else "x").f(case.index, **case.free))


@pytest.mark.parametrize("groups", GROUPS)
def test_each_group_model(groups, backend):
    column, control, *_ = GROUPS[groups]
    check(Formula().f(f"region, group={column}", control_group=control, **MODELS["besag scaled"].free))


@pytest.mark.parametrize("prior", ["lkj", "wishart"])
def test_unstructured_groups_of_a_field(prior):
    case, control = MODELS["matern"], {"model": "unstructured", "prior": prior}
    check(Formula().f(f"{case.index}, group=species", control_group=control, **case.free))


@pytest.mark.parametrize("e", [0, 0.8])
@pytest.mark.parametrize("name", ["ar1", "bym2", "rw2"])
def test_extra_constraints_in_replicates(name, e, backend):
    case, constraint = MODELS[name], {"A": [1, 0, 2, 0, 0, -1, 0, 0], "e": e}
    check(Formula().f(f"{case.index}, w, replicate=species", extraconstr=constraint, **case.free))


@pytest.mark.parametrize("middle_fixed", [False, True])
def test_a_copy_of_a_copy(middle_fixed, backend):
    formula = Formula().f("step", model="rw1").f("other", copy="step", fixed=middle_fixed)
    check(formula.f("third, w", copy="other", fixed=False))


def test_a_copy_of_a_grouped_term_on_the_same_nodes(backend):
    formula = Formula().f("step, group=season", model="ar1", control_group={"model": "ar1"})
    check(formula.f("step, x, group=season", copy="step", fixed=False))


@pytest.mark.parametrize("name", ["matern", "car"])
def test_the_determinants_of_large_meshes_and_graphs(name, backend, monkeypatch):
    monkeypatch.setattr(pencil, "_DENSE_SIZE", 0)
    check(Formula().f(MODELS[name].index, **MODELS[name].free))
