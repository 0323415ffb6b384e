"""Built-in combiners as a user would write them, to time and test the way that a plugin takes."""

import jax.numpy as jnp

import pcmc


def mr(csi):
    return csi.estimate


def l_mmse(csi):
    estimate, errors = csi.estimate[0], csi.error_covariance[0]
    weighted = estimate * csi.powers
    covariance = weighted @ estimate.conj().T + jnp.tensordot(csi.powers, errors, 1)
    return jnp.linalg.solve(covariance + jnp.eye(len(estimate)), weighted)[None]


COPIES = {"mr": pcmc.Combiner(mr), "l_mmse": pcmc.Combiner(l_mmse)}
