// Redirects the UDP flows of running fills to the socket of the queue that they came on. All else goes to the kernel.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

// These need the types above.
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "flow_key.h"

enum { kFragmentBits = 0x3FFF };

struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(max_entries, 16384);
  __type(key, struct FlowKey);
  __type(value, __u8);
} flows SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_XSKMAP);
  __uint(max_entries, 256);
  __type(key, __u32);
  __type(value, __u32);
} sockets SEC(".maps");

SEC("xdp")
int steer(struct xdp_md* frame) {
  void* end = (void*)(long)frame->data_end;
  struct ethhdr* ethernet = (void*)(long)frame->data;
  struct iphdr* v4 = (void*)(ethernet + 1);
  struct ipv6hdr* v6 = (void*)(ethernet + 1);
  struct udphdr* udp;
  struct FlowKey key = {};

  if ((void*)(v4 + 1) > end || (void*)ethernet + kMaxSteeredFrame < end) return XDP_PASS;
  if (ethernet->h_proto == bpf_htons(ETH_P_IP)) {
    if (v4->protocol != IPPROTO_UDP || v4->ihl != 5 || (v4->frag_off & bpf_htons(kFragmentBits))) return XDP_PASS;
    key.source[0] = v4->saddr;
    key.destination[0] = v4->daddr;
    udp = (void*)(v4 + 1);
  } else {
    if (ethernet->h_proto != bpf_htons(ETH_P_IPV6) || (void*)(v6 + 1) > end || v6->nexthdr != IPPROTO_UDP)
      return XDP_PASS;
    __builtin_memcpy(key.source, &v6->saddr, sizeof key.source);
    __builtin_memcpy(key.destination, &v6->daddr, sizeof key.destination);
    udp = (void*)(v6 + 1);
  }
  if ((void*)(udp + 1) > end) return XDP_PASS;
  key.source_port = udp->source;
  key.destination_port = udp->dest;
  if (!bpf_map_lookup_elem(&flows, &key)) return XDP_PASS;
  return (int)bpf_redirect_map(&sockets, frame->rx_queue_index, XDP_PASS);
}

char licence[] SEC("license") = "Dual MIT/GPL";
