"""What our plugin assumes of nipype's private parts. If one of these fails, read pipeline/plugin.py again."""

import inspect
import re

from nipype.pipeline.plugins.base import DistributedPluginBase
from nipype.pipeline.plugins.multiproc import MultiProcPlugin

from bids_prf.pipeline.plugin import GuardedMultiProc

OVERRIDDEN = {
    "_send_procs_to_workers": ["self", "updatehash", "graph"],
    "_report_crash": ["self", "node", "result"],
    "_sort_jobs": ["self", "jobids", "scheduler"],
}


def test_the_overridden_methods_are_still_called_as_we_expect():
    ours = {name for name, member in vars(GuardedMultiProc).items() if callable(member) and name != "__init__"}
    assert ours == set(OVERRIDDEN)
    for name, parameters in OVERRIDDEN.items():
        assert list(inspect.signature(getattr(MultiProcPlugin, name)).parameters) == parameters
        assert f"self.{name}(" in inspect.getsource(DistributedPluginBase) + inspect.getsource(MultiProcPlugin)


def test_the_pool_is_used_only_in_ways_that_ours_offers():
    source = inspect.getsource(MultiProcPlugin)
    assert set(re.findall(r"self\.pool\.(\w+)", source)) == {"submit", "shutdown"}
    assert "self.pool.submit(run_node, node, updatehash, self._taskid)" in source
