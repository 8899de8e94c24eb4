"""ContinuousStateSpace."""

from gridloop.blocks.declaring import Derivative, Derived
from gridloop.blocks.dynamics.state_space import Matrices
from gridloop.blocks.kernels.linalg import add_applied, apply, multiply


class ContinuousStateSpace(Matrices):
    """dx/dt = A x + B u and y = C x + D u, from x(0) = x0. A loop may close through it if D = 0.

    Vectors and scalars stand for matrices as in `StateSpace`.

    >>> respond(b.ContinuousStateSpace(A=-1, B=1, x0=1), u=[0, 0, 0])["y"].ravel().round(6)
    array([1.      , 0.367879, 0.135335])
    """

    dx = Derivative(Matrices.x)
    _transposed = Derived(lambda b: b.A_map.T)  # whose rows a single run takes as vectors

    def derivative(self) -> None:
        if len(self.A_map) > 1:
            multiply(self.dx, self.x, self._transposed)
        else:
            apply(self.dx, self.A_map, self.x)
        add_applied(self.dx, self.B_map, self.u)
