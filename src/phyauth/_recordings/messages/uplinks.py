"""LoRaWAN uplinks, as ChirpStack v3 and v4, The Things Stack and the Helium Console report them.

The decoded payload is the reading, and the RSSI at each gateway is the channel.
"""

import base64
import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json

from phyauth._errors import DataError
from phyauth._recordings.base import limits
from phyauth._recordings.base.quantities import is_missing, quantity

# Digits that are an address or a code, and no amount: with a zero in front, or too many for a number.
_CODE = re.compile(r"0\d+|\d{16,}|\d+[A-Fa-f]\d*")
_GATEWAY_KEYS = ("gatewayid", "gtwid", "gweui", "gwid", "gateway", "bsid", "id", "name", "mac")
_DEVICE_KEYS = ("devEUI", "deviceInfo", "end_device_ids")


@dataclass(frozen=True, slots=True)
class Uplink:
    """`device` and `time` are as the server wrote them."""

    id: str
    device: object
    time: object
    reading: dict[str, Any]
    channel: dict[str, Any]
    application: str | None = None
    left_out: tuple[str, ...] = ()  # what the payload holds besides numbers
    payload: object = None  # as it was decoded


def applications_of(devices: Iterable[str]) -> dict[str, str]:
    """Each device's application, from names of the form APPLICATION/DEVICE."""
    return {device: application for application, _, device in (each.partition("/") for each in devices)}


def unwrap(fields: dict[str, Any]) -> dict[str, Any] | None:
    """The network server's record, if this is one. The Things Stack's storage and console wrap theirs."""
    for record in (fields, fields.get("result"), fields.get("data")):
        if isinstance(record, dict) and (any(key in record for key in _DEVICE_KEYS) or is_helium(record)):
            return record
    return None


def is_helium(record: dict[str, Any]) -> bool:
    return "dev_eui" in record and "hotspots" in record


def device(record: dict[str, Any]) -> object:
    if "end_device_ids" in record:
        ids = _object(record["end_device_ids"])
        return ids.get("device_id") or _eui(ids.get("dev_eui"))
    if is_helium(record):
        return _eui(record["dev_eui"])
    return _eui(record.get("devEUI") or _object(record.get("deviceInfo")).get("devEui"))


def parse(record: dict[str, Any], as_is: bool = False) -> Uplink | None:
    """None for a status, a join, an acknowledgement or any other record that is not an uplink."""
    application = None
    if "end_device_ids" in record:
        if "uplink_message" not in record:
            return None
        if record.get("simulated"):
            raise DataError("the server says that it is simulated, so no radio sent it")
        given = _object(_object(record["end_device_ids"]).get("application_ids")).get("application_id")
        application = given if isinstance(given, str) and given.isprintable() else None
        body = _object(record["uplink_message"])
        receptions = _objects(body.get("rx_metadata"))
        heard = [(_things_gateway(r, as_is), r.get("rssi", r.get("channel_rssi"))) for r in receptions]
        times = [record.get("received_at"), body.get("received_at")]
        payload, frame = body.get("decoded_payload"), [body.get("f_cnt"), body.get("frm_payload")]
    elif is_helium(record):
        if record.get("type", "uplink") != "uplink":
            return None
        receptions, times = _objects(record["hotspots"]), [record.get("reported_at")]
        heard = [(r.get("name") or r.get("id"), r.get("rssi")) for r in receptions]
        payload, frame = (
            _object(record.get("decoded")).get("payload"),
            [record.get("fcnt"), record.get("payload")],
        )
    else:
        is_join = "devAddr" in record and record.keys().isdisjoint(
            ("fCnt", "fPort", "data", "object", "objectJSON")
        )
        has_payload = "eventType" not in record and not record.keys().isdisjoint(
            ("fPort", "data", "object", "objectJSON")
        )
        if is_join or not ("rxInfo" in record or has_payload):
            return None
        receptions = _objects(record.get("rxInfo"))
        heard = [
            (_eui(r.get("gatewayID") or r.get("gatewayId") or r.get("mac")), r.get("rssi"))
            for r in receptions
        ]
        # ChirpStack v4 puts a gateway's clock into `time` where it can, and many of those are wrong.
        servers = [
            *(r.get("nsTime") for r in receptions),
            *map(record.get, ("publishedAt", "_timestamp", "tst")),
        ]
        times = [] if as_is else servers
        times += map(record.get, ("time", "publishedAt", "_timestamp", "_date", "timestamp"))
        payload, frame = (
            record.get("object") or record.get("objectJSON"),
            [record.get("fCnt"), record.get("data")],
        )
    times += [reception.get(key) for key in ("nsTime", "time", "gwTime") for reception in receptions]
    sender, time = device(record), next(filter(None, times), None)
    # The frame counter alone starts again at every join.
    identity = json.dumps([sender, time, frame]).encode()
    identifier = record.get("deduplicationId") or hashlib.sha256(identity).hexdigest()[:32]
    payload = _decoded(payload)
    leaves = {path: (item, _number(item)) for path, item in _leaves(payload, "", 0)}
    reading = {path: number for path, (_, number) in leaves.items() if number is not None}
    left_out = tuple(
        path for path, (item, _) in leaves.items() if path not in reading and not is_missing(str(item))
    )
    return Uplink(identifier, sender, time, reading, _strongest(heard), application, left_out, payload)


def strengths_by_gateway(items: list[Any]) -> dict[str, Any]:
    """For the list of receptions of a server that is not known by name. Empty if it is some other list."""
    heard: list[tuple[object, object]] = []
    for item in items:
        fields = {re.sub(r"[\W_]", "", key.lower()): value for key, value in _object(item).items()}
        gateway = next((fields[key] for key in _GATEWAY_KEYS if key in fields), None)
        if type(gateway) not in (str, int) or "rssi" not in fields:
            return {}
        heard.append((_eui(str(gateway)), fields["rssi"]))
    return _strongest(heard)


def _things_gateway(reception: dict[str, Any], as_is: bool) -> object:
    """All gateways of other networks are called "packetbroker", and have their own names further down."""
    broker = {} if as_is else _object(reception.get("packet_broker"))
    own = broker.get("forwarder_gateway_id") or _eui(broker.get("forwarder_gateway_eui"))
    return own or _object(reception.get("gateway_ids")).get("gateway_id")


def _strongest(heard: list[tuple[object, object]]) -> dict[str, Any]:
    """A gateway reports once for each antenna, and sometimes twice for one."""
    channel: dict[str, Any] = {}
    for gateway, rssi in heard:
        if rssi is None or gateway in (None, ""):
            continue
        if isinstance(rssi, str):
            with suppress(ValueError):
                rssi = float(rssi)
        if not isinstance(gateway, str) or not isinstance(rssi, int | float) or isinstance(rssi, bool):
            raise DataError("a gateway's id must be text and its RSSI a number")
        if gateway not in channel or rssi > channel[gateway] or rssi != rssi:  # NaN must not be lost
            channel[gateway] = rssi
    return channel


def _decoded(payload: object) -> object:
    if not isinstance(payload, str) or not payload:
        return payload
    try:
        return from_json(payload)
    except ValueError:
        raise DataError("objectJSON is not JSON") from None


def _leaves(value: object, path: str, depth: int) -> Iterator[tuple[str, object]]:
    """The values in a payload, each under its path."""
    if depth > limits.NESTING:
        raise DataError(f"nested deeper than the limit of {limits.NESTING} levels")
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if path or key != "auth" or not isinstance(item, dict):  # a login's proof is no reading
                yield from _leaves(item, f"{path}.{key}" if path else str(key), depth + 1)
    else:
        yield path or "value", value


def _number(value: object) -> object:
    """Decoders often write numbers as text, with or without a unit. Flags and words are not readings."""
    if isinstance(value, str):
        return None if _CODE.fullmatch(value) else quantity(value)
    return value if type(value) in (int, float) else None


def _eui(text: object) -> object:
    """In lower-case hexadecimal. ChirpStack v3's protobuf marshaler writes base 64."""
    if not isinstance(text, str):
        return text
    if len(text) == 12 and text.endswith("="):
        with suppress(ValueError):
            return base64.b64decode(text, validate=True).hex()
    return text.lower()


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _objects(value: object) -> list[dict[str, Any]]:
    if value is not None and not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
        raise DataError("the gateways of an uplink must be a list of objects")
    return value or []
