"""GStreamer's RTSP server, set up from one JSON argument (see gstreamer.ts).

Prints "listening", and then a line of JSON for each request that it answers.
"""

import json
import sys
import warnings

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import Gio, GLib, Gst, GstRtsp, GstRtspServer

ROLE = "viewer"
METHODS = ["options", "describe", "setup", "play", "pause", "get-parameter", "teardown"]
SWEEP_MS = 250

warnings.filterwarnings("ignore", "g_value_get_object")

settings = json.loads(sys.argv[1])


def on_request(_client, context, in_hand):
    in_hand.append(context)
    return GstRtsp.RTSPStatusCode.OK


def on_response(client, _context, response, in_hand):
    # This signal's context does not survive the trip into Python, so the request's is kept for it.
    if not in_hand:
        return
    context = in_hand.pop()
    _, method, url, _ = context.request.parse_request()
    for name, value in settings["headers"].items():
        response.add_header_by_name(name, value)
    entry = {
        "method": GstRtsp.rtsp_method_as_text(method),
        "url": url,
        "address": client.get_connection().get_ip(),
        "range": context.request.get_header(GstRtsp.RTSPHeaderField.RANGE, 0)[1],
        "status": int(response.parse_response()[1]),
    }
    print(json.dumps(entry), flush=True)


def on_session(_client, session):
    session.set_timeout(settings["sessionTimeoutSeconds"])
    session.set_property("extra-timeout", 1)


def on_client(_server, client):
    in_hand = []
    for method in METHODS:
        client.connect(f"pre-{method}-request", on_request, in_hand)
    client.connect("send-message", on_response, in_hand)
    client.connect("new-session", on_session)


def make_auth(scheme, user, password):
    auth = GstRtspServer.RTSPAuth()
    token = GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", ROLE)
    if scheme == "Digest":
        auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
        auth.add_digest(user, password, token)
    else:
        auth.add_basic(GstRtspServer.RTSPAuth.make_basic(user, password), token)
    return auth


def refuse_seeking(_pad, info):
    return Gst.PadProbeReturn.DROP if info.get_query().type == Gst.QueryType.SEEKING else Gst.PadProbeReturn.OK


def on_camera(_factory, media):
    # A camera cannot seek, but the test card says that it can. A PLAY from npt=0 would then flush the encoder that all
    # viewers share, which on a busy machine ends in a 503 or aborts the server.
    pad = media.get_element().get_by_name("pay0").get_static_pad("src")
    pad.add_probe(Gst.PadProbeType.QUERY_UPSTREAM | Gst.PadProbeType.PUSH, refuse_seeking)


def make_mounts(titles):
    mounts = GstRtspServer.RTSPMountPoints()
    rights = f"{ROLE}, media.factory.access=(boolean)true, media.factory.construct=(boolean)true"
    for name, title in titles.items():
        factory = GstRtspServer.RTSPMediaFactory()
        factory.set_launch(f"( {title['pipeline']} )")
        factory.set_shared(title["shared"])
        if title["shared"]:
            factory.connect("media-configure", on_camera)
        factory.add_role_from_structure(Gst.Structure.new_from_string(rights))
        mounts.add_factory(f"/{name}", factory)
    return mounts


def main():
    Gst.init(None)
    mounts = make_mounts(settings["titles"])
    sessions = GstRtspServer.RTSPSessionPool()
    for address in settings["addresses"]:
        server = GstRtspServer.RTSPServer(address=address, service=str(settings["port"]))
        server.connect("client-connected", on_client)
        server.set_mount_points(mounts)
        server.set_session_pool(sessions)
        if "auth" in settings:
            server.set_auth(make_auth(**settings["auth"]))
        if "certificate" in settings:
            server.get_auth().set_tls_certificate(Gio.TlsCertificate.new_from_file(settings["certificate"]))
        if not server.attach(None):
            sys.exit(f"cannot listen on {server.get_address()}")
    GLib.timeout_add(SWEEP_MS, lambda: sessions.cleanup() >= 0)
    print("listening", flush=True)
    GLib.MainLoop().run()


if __name__ == "__main__":
    main()
