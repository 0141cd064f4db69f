"""The MQTT gateway. A message goes: `connection` → `inbound` → `judge` → `store` → `connection`.

Nothing is imported here, because `phyauth sensors` must work without the gateway extra.
"""
