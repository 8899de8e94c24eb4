"""Where each box stands and each wire runs.

`lines` finds the forward path and the branches by their `roles`, and `columns` places them.
`heights` makes `rails` of them, in an `ordering` with few crossings, and `wires` and `tracks`
route. `choices` repeats these stages to try what they leave free.
"""
