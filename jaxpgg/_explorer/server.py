"""Starting the explorer. Bokeh is imported only once it is known to be there."""

import asyncio
import importlib.util
import socket
import sys
import threading
import warnings
import webbrowser
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from os import PathLike

from jaxpgg._errors import InputError, ResultWarning
from jaxpgg._explorer.live import LiveSource, own_rules
from jaxpgg._explorer.saved import SavedSource
from jaxpgg._explorer.view import Source
from jaxpgg._model.declaration import check_count, check_flag
from jaxpgg._signals import awaited

HOST = "127.0.0.1"
_Rule = str | Callable[..., object]


def _listener(port: int) -> socket.socket:
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(
            f"must be a free port on {HOST}, or 0 for any; got {port}: "
            f"{str(error.strerror).partition(' (')[0]}",
            "port",
        ) from None
    listener.setblocking(False)
    return listener


@contextmanager
def serving(source: Source, port: int) -> Iterator[tuple[str, Future[None]]]:
    """Yields the page's address and the server's future.

    The server gets a thread of its own, because a notebook's thread already runs an event loop.
    """
    from jaxpgg._explorer.application import serve

    stop = threading.Event()
    with _listener(port) as listener, ThreadPoolExecutor(1, "jaxpgg-server") as pool:
        address = f"http://{HOST}:{listener.getsockname()[1]}/"
        try:
            yield address, pool.submit(asyncio.run, serve(source, listener, stop.is_set))
        finally:
            stop.set()


def explore(
    file: str | PathLike[str] | None = None,
    *,
    port: int = 5006,
    scheme: _Rule | Iterable[_Rule] = (),
    set: Mapping[str, tuple[float, float] | str] | None = None,
    browser: bool = True,
) -> None:
    """Serve the explorer on 127.0.0.1, until Ctrl-C.

    Args:
        file: a saved scan or search to browse. Without it, maps are computed as they are shown.
        port: the port to listen on, or 0 for any that is free.
        scheme: a rule of your own to offer, as a function or "FILE.py:FUNCTION", or a list.
        set: the range of a slider for each of their parameters, as {"cap": (0, 2)}.
        browser: open the page in the default browser.

    Returns:
        None, once it is interrupted. The address is printed on standard error at the start.

    Raises:
        InputError: if Bokeh is missing, the port is taken, or the file is no scan or search over
            two or more numbers.

    Example:
        >>> result = jaxpgg.scan(delta="0:1.2:7", sigma="0.1:1:6", method="none")
        >>> jaxpgg.save(result, "plane.nc")
        >>> jaxpgg.explore("plane.nc", port=0)  # doctest: +SKIP
    """
    browser = check_flag("browser", browser)
    if importlib.util.find_spec("bokeh") is None:
        raise InputError(
            'The explorer needs Bokeh. Install the extra: pip install ".[explore]" in the jaxpgg '
            "folder."
        )
    port = check_count("port", port, 0, 65535)
    offered = own_rules([scheme] if isinstance(scheme, str) or callable(scheme) else scheme)
    if file is not None and set:
        raise InputError("has no part in a saved result, which holds its own values", "set")
    source = LiveSource(offered, set or {}) if file is None else SavedSource(file, offered)
    with suppress(KeyboardInterrupt), warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # the page marks what is undecided
        # At Ctrl-C, messages to the page may still be on their way.
        warnings.filterwarnings("ignore", "coroutine .* was never awaited", RuntimeWarning)
        with serving(source, port) as (address, server):
            print(f"The explorer is at {address} (Ctrl-C stops it).", file=sys.stderr, flush=True)
            if browser:
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
            awaited(server)
