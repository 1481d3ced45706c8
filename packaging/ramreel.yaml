# Each key is a flag of `ramreel gateway --help`. Check this file with `ramreel doctor --config FILE`.
# `lan` and `wan` may be lists, such as [eth1, eth2.10]. The gateway waits for an interface that is not there yet.
lan: eth1
wan: eth0
memory: 512M

# At a stop or a restart, present viewers play on for this many seconds. `ramreel upgrade` keeps them all.
drain: 30

# dashboard: 127.0.0.1:8080
# access-log: /var/log/ramreel/plays.jsonl
# disk: /var/cache/ramreel
# cap: 10.8.0.0/16=2M

# origins:
#   - url: rtsp://192.0.2.10/
#     preset: huawei
