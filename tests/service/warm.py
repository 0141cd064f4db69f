"""What the fork server loads once, for all the processes of these tests."""

import phyauth._service.gateway  # noqa: F401
import tests.service.rig  # noqa: F401
from phyauth import FusionCenter, GaussMarkov, Packet, Site

FusionCenter(Site(["a"], GaussMarkov(A=-1, U=1, N=1))).login(Packet(0.0, "a", [0.0]))
