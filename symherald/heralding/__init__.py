"""The engine that certifies: every number is within the tolerance, or there is an error.

| Stage | In | Out | Files |
|---|---|---|---|
| Check the request | light, detectors, later gates | a `Projection` for each shot | preparations |
| Contract the detectors | a `Projection` | a `Ket`, or `Term`s | projections, bargmann, windows |
| Count the photons | a term's Gaussian | a polynomial, in any ring | hafnians |
| Normalise | terms | `Pure`, `Mixed`, or impossible | normalising, pure, mixed |
| Average over noise | shots | a `Mixture`, refined for each question | averages |
| Answer | an `Outcome` | means, amplitudes, fidelities | outcomes, means, amplitudes, fidelities |
| Expand W | terms | a `Series`, its negativity | wigner_series, purifications, series, negativity |
| Serve the user | all that | `HeraldedState`, tables, `Survey` | heralded, distributions, surveys |

The paper is arXiv:1902.02323, and its equations are cited by the labels in its source.
"""
