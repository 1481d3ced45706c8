// What the XDP program and the addon both know a flow by.
#pragma once

#include <linux/types.h>

// A frame holds 2,048 bytes, of which the kernel keeps 256.
enum { kMaxSteeredFrame = 1792 };

// In network byte order. An IPv4 address takes the first word, and the rest are zero.
struct FlowKey {
  __u32 source[4];       // NOLINT(modernize-avoid-c-arrays): C reads this too.
  __u32 destination[4];  // NOLINT(modernize-avoid-c-arrays)
  __u16 source_port;
  __u16 destination_port;
};
