"""A linear support vector machine, whose C the inner folds choose."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from miirjax.evaluation.findings import Finding
from miirjax.linear.svm import TOLERANCE, Multiclass, prefers_gram, search, votes
from miirjax.methods.contract import Labels, Method, Signals
from miirjax.methods.scoring import linear_scores
from miirjax.methods.step import Context, Learned, Step, StepSettings
from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class SvmSettings(StepSettings):
    costs: tuple[float, ...] = setting(
        (0.3, 1.0),
        "The SVM's C; the first of equals wins",
        above=0,
        published=(0.01, 0.05, 0.1, 0.005, 0.001, 0.0005, 0.0001, 0.5, 1.0, 2.0),
        candidates=True,
    )
    multiclass: Multiclass = setting(
        "ovr", "One versus the rest, as the paper says, or one versus one, as its code does", published="ovo"
    )
    balanced: bool = setting(
        True,
        "Give rarer classes more weight, by (mean class size / class size)^0.75. Full weighting would favour a "
        "held-out trial's own class",
        published=False,
    )


def build(settings: SvmSettings, context: Context) -> Method:
    def apply(state: PyTree, features: Signals) -> Float[Array, "trial class"]:
        scores = linear_scores(state, features)
        if settings.multiclass == "ovr":
            return scores
        # One machine's margin says more than its vote.
        return jnp.hstack([scores, -scores]) if context.n_classes == 2 else votes(scores, context.n_classes)

    return Method(lambda *arguments: fit_and_predict(settings, context, *arguments)[0], apply)


def fit_and_predict(
    settings: SvmSettings,
    context: Context,
    key: PRNGKeyArray,
    features: Signals,
    labels: Labels,
    inner: Labels,
    gram: Float[Array, "trial trial"] | None = None,
) -> tuple[PyTree, Int[Array, " trial"]]:
    """Given their Gram matrix, a fit whose weights are not kept never reads the features."""
    flat = features.reshape(len(features), -1)
    if gram is None and prefers_gram(*flat.shape):
        gram = jnp.matmul(flat, flat.T, precision="highest")
    # Standardised features count as having unit length, so that one grid of C suits any number of them.
    scale = 1 / flat.shape[1] if settings.standardise else 1.0
    solution = search(
        flat * scale**0.5 if gram is None else gram * scale,
        jnp.asarray(labels),
        jnp.where(labels >= 0, inner, -1),
        jnp.array(settings.costs),
        n_classes=context.n_classes,
        n_inner=context.n_inner,
        class_size=context.class_size or len(labels),
        multiclass=settings.multiclass,
        balanced=settings.balanced,
        gram=gram is not None,
    )
    params = {"weights": jnp.matmul(solution.duals * scale, flat, precision="highest"), "biases": solution.biases}
    return {"params": params, "cost": solution.cost, "violation": solution.violation}, solution.predicted


def share(features: Float[np.ndarray, "group slot channel time"]) -> dict[str, np.ndarray]:
    flat = features.reshape(*features.shape[:2], -1)
    return {"gram": flat @ flat.mT} if prefers_gram(*flat.shape[1:]) else {}


def describe(states: PyTree) -> Learned:
    violation = states["violation"].max()
    evidence = f"An SVM of {{model}} stopped {violation:.2g} from optimality, against a tolerance of {TOLERANCE}."
    unfinished = Finding("not-converged", evidence, "Leave the largest values out of --set costs.", "note")
    return Learned(choices={"cost": states["cost"]}, findings=[unfinished] if violation > 10 * TOLERANCE else [])


STEP = Step(
    build,
    SvmSettings,
    share=share,
    fit_and_predict=fit_and_predict,
    describe=describe,
    about="a linear support vector machine",
    shared_settings=("standardise", "inner_folds"),
)
