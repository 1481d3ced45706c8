# The settings of the ramreel service. Each key is a flag of `ramreel gateway --help`, without its dashes.
#
#   ramreel doctor --config /etc/ramreel/ramreel.yaml   checks this file and this machine
#   ramreel reload                                      applies a change, and names any setting that needs more

# The interface that viewers are behind, and the one that origins (the video servers) are behind.
# Each may be a list, such as [eth1, eth2.10]. The gateway waits for an interface that is not there yet.
lan: eth1
wan: eth0

# How much RAM holds video. All of it is taken at the start, from /dev/shm. A change needs a restart.
memory: 512M

# At a stop or a restart, present viewers play on for up to this many seconds. `ramreel upgrade` keeps them all.
drain: 30

# Serve a web page and Prometheus metrics. Any address but loopback also needs dashboard-token-file.
# dashboard: 127.0.0.1:8080

# Log each play, so that `ramreel simulate` can tell how much RAM you need.
# access-log: /var/log/ramreel/plays.jsonl

# Keep on disk what no longer fits in RAM. This writes a lot, and will wear out a router's own flash.
# disk: /var/cache/ramreel
# disk-size: 10G

# Drop frames so that each viewer in a subnet fits into a bit rate.
# cap: 10.8.0.0/16=2M

# Rules for origins that need special treatment, or that are not on port 554.
# origins:
#   - url: rtsp://192.0.2.10/
#     preset: huawei
