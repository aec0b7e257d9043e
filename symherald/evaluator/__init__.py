"""The fast engine: an experiment's probability and figures, compiled, with their derivatives.

| Stage | In | Out | Files |
|---|---|---|---|
| Trace | an `Apparatus`, detectors, figures | a tape | `engines`, `tracing`, `moments` |
| Expand | detectors and figures | Gaussians times polynomials | `terms`, `window_rules` |
| Assemble | the tape and the terms | a `Program`, which is only arrays | `assembly` |
| Run | a program and values | P and the figures | `programs`, `tapes`, `chain_rule`, `bands` |
| Reverse | weights on those | a gradient | `gradients` |
| Judge | a batch of points | a verdict on each | `sweeps`, `error_estimates` |
| Refine | the doubtful points | sound results | `refinement`, `extended_precision` |
| Serve | the user's values | arrays, or a JAX function | `evaluation`, `jax_bridge` |

`design` drives the stages up to the gradient from its own compiled code.
"""
