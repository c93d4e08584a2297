"""The description of its devices that iiod sends."""

from xml.sax.saxutils import quoteattr

_SAMPLE_BITS = {"cf-ad9361-lpc": 12, "cf-ad9361-dds-core-lpc": 16}


def context_xml(identity, devices):
    """`devices` maps an id to a name and to attributes such as `INPUT voltage0 hardwaregain`."""
    facts = (
        f"<context-attribute name={quoteattr(k)} value={quoteattr(v)}/>"
        for k, v in identity.items()
    )
    parts = (_device(identifier, *device) for identifier, device in devices.items())
    return (
        f'<?xml version="1.0" encoding="utf-8"?>{_DOCUMENT_TYPE}'
        f'<context name="network" description="stand-in">{"".join([*facts, *parts])}</context>'
    )


def _device(identifier, name, attributes):
    channels = {"": "", "DEBUG": ""}
    if bits := _SAMPLE_BITS.get(name):
        for n in (0, 1):
            scan = f'<scan-element index="{n}" format="le:S{bits}/16&gt;&gt;0"/>'
            channels[f"{'INPUT' if bits == 12 else 'OUTPUT'} voltage{n}"] = scan
    for path in attributes:
        channel, _, attribute = path.rpartition(" ")
        element = "debug-attribute" if channel == "DEBUG" else "attribute"
        channels[channel] = channels.get(channel, "") + f'<{element} name="{attribute}"/>'
    own = channels.pop("") + channels.pop("DEBUG")
    listed = "".join(_channel(*item) for item in channels.items())
    return f'<device id="{identifier}" name="{name}">{listed}{own}</device>'


def _channel(name, content):
    way, identifier = name.split()
    return f'<channel id="{identifier}" type="{way.lower()}">{content}</channel>'


def _declare(element, attributes, children=()):
    content = f"({'|'.join(children)})*" if children else "EMPTY"
    listed = " ".join(f"{name} CDATA #IMPLIED" for name in attributes.split())
    return f"<!ELEMENT {element} {content}><!ATTLIST {element} {listed}>"


# libiio validates the description against the declarations that come with it.
_DOCUMENT_TYPE = (
    "<!DOCTYPE context ["
    + _declare("context", "name description", ["device", "context-attribute"])
    + _declare("context-attribute", "name value")
    + _declare("device", "id name", ["channel", "attribute", "debug-attribute"])
    + _declare("channel", "id type", ["scan-element", "attribute"])
    + _declare("scan-element", "index format")
    + _declare("attribute", "name")
    + _declare("debug-attribute", "name")
    + "]>"
)
