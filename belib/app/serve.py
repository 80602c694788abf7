"""Start Voilà on the form, for this computer alone."""

import logging
import os
import secrets
import shutil
import webbrowser
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from traitlets.config import Config
from voila.app import Voila

from belib.publish.execute import OWN_KERNEL, kernel_environment
from belib.reading.files.text import MAX_MEGABYTES

_HERE = Path(__file__).parent
_LOOPBACK = "127.0.0.1"
# Whatever a page holds, the browser may ask nothing of any other host.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"
# A kernel whose page has gone without a word is ended after so many seconds, with its upload.
_ABANDONED = 120


class _OwnKernel(KernelSpecManager):
    """Offers this Python, whatever kernels are registered."""

    def find_kernel_specs(self) -> dict[str, str]:
        return {"python3": ""}

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        assert self.parent is not None
        temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), self.parent.connection_dir_root)
        return KernelSpec(**OWN_KERNEL.to_dict() | {"env": temporary})


class _Server(Voila):
    """Reads none of the user's settings for Voilà, which might open it to the network."""

    wanted_browser = True

    def load_config_file(self, *_: Any, **__: Any) -> None:
        pass

    def launch_browser(self) -> None:
        address = f"{self.connection_url}?token={self.token}"
        print(f"The form is at {address}\nPress Ctrl-C to stop.", flush=True)
        if self.wanted_browser:
            # By way of a file, since other users can see a browser's command line.
            opener = Path(self.connection_dir, "open.html")
            opener.write_text(f'<meta http-equiv="refresh" content="0;url={address}">')
            Thread(target=webbrowser.open, args=[opener.as_uri()], daemon=True).start()


def serve(port: int, *, browser: bool) -> None:
    """Serve the form until Ctrl-C. All that it writes is in one folder, which then goes."""
    with TemporaryDirectory(prefix="belib-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        (scratch / "page").mkdir()
        notebook = shutil.copy(_HERE / "form.ipynb", scratch / "page")
        environment = kernel_environment(scratch) | {"JUPYTER_PATH": str(_HERE)}
        os.environ.clear()
        os.environ.update(environment)
        server = _Server(config=_settings(scratch, port))
        server.wanted_browser = browser
        server.initialize([str(notebook)])
        logging.getLogger("tornado").setLevel(logging.ERROR)
        server.start()


def _settings(scratch: Path, port: int) -> Config:
    settings = Config()
    settings.Voila.update(
        ip=_LOOPBACK,
        port=port,
        token=secrets.token_hex(24),
        open_browser=True,
        log_level=logging.ERROR,
        connection_dir_root=str(scratch),
        root_dir=str(scratch / "page"),
        tornado_settings={
            "headers": {"Content-Security-Policy": _POLICY},
            "websocket_max_message_size": (MAX_MEGABYTES + 1) * 10**6,
        },
    )
    settings.VoilaConfiguration.update(
        template="belib",
        kernel_spec_manager_class=_OwnKernel,
        extension_allowlist=[
            "@jupyter-widgets/jupyterlab-manager",
            "@voila-dashboards/widgets-manager8",
        ],
    )
    settings.MappingKernelManager.update(cull_idle_timeout=_ABANDONED, cull_interval=30)
    return settings
