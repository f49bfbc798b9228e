"""What sets a model apart from plain independent rows. Each folder holds one structure, whole.

The layers below know these only through `Estimator`, `NewtonProblem`, `Penalty`, `GroupEffects` and
`Units`, and never import them.
"""
