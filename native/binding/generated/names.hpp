// Generated from src/dataplane/ by `npm run binding`. Do not edit.
// clang-format off
#pragma once

#include "binding/generated/declared.hpp"
#include "binding/marshal.hpp"

namespace ramreel::js {

template <>
struct Names<SettingsXdp> {
  static constexpr const char* kFirstKey = "lan";
  static SettingsXdp read(const auto& object) {
    return {
      .lan = object.template get<std::string>("lan"),
      .wan = object.template get<std::string>("wan"),
    };
  }
  static void write(const auto& object, const SettingsXdp& value) {
    object.set("lan", value.lan);
    object.set("wan", value.wan);
  }
};

template <>
struct Names<Settings> {
  static constexpr const char* kFirstKey = "storePath";
  static Settings read(const auto& object) {
    return {
      .store_path = object.template get<std::string>("storePath"),
      .store_bytes = object.template get<uint64_t>("storeBytes"),
      .inherited_store = object.template get<std::optional<int32_t>>("inheritedStore"),
      .packet_port = object.template get<bool>("packetPort"),
      .xdp = object.template get<std::optional<SettingsXdp>>("xdp"),
      .program_path = object.template get<std::string>("programPath"),
      .workers = object.template get<uint64_t>("workers"),
      .cpus = object.template get<std::vector<int32_t>>("cpus"),
      .burst_packets = object.template get<uint64_t>("burstPackets"),
      .burst_seconds = object.template get<Nanos>("burstSeconds"),
      .tcp_burst_seconds = object.template get<Nanos>("tcpBurstSeconds"),
    };
  }
  static void write(const auto& object, const Settings& value) {
    object.set("storePath", value.store_path);
    object.set("storeBytes", value.store_bytes);
    object.set("inheritedStore", value.inherited_store);
    object.set("packetPort", value.packet_port);
    object.set("xdp", value.xdp);
    object.set("programPath", value.program_path);
    object.set("workers", value.workers);
    object.set("cpus", value.cpus);
    object.set("burstPackets", value.burst_packets);
    object.set("burstSeconds", value.burst_seconds);
    object.set("tcpBurstSeconds", value.tcp_burst_seconds);
  }
};

template <>
struct Names<Usage> {
  static constexpr const char* kFirstKey = "capacityBytes";
  static Usage read(const auto& object) {
    return {
      .capacity_bytes = object.template get<uint64_t>("capacityBytes"),
      .used_bytes = object.template get<uint64_t>("usedBytes"),
      .usable_bytes = object.template get<uint64_t>("usableBytes"),
      .block_limit_bytes = object.template get<uint64_t>("blockLimitBytes"),
      .blocks = object.template get<uint64_t>("blocks"),
      .pins = object.template get<uint64_t>("pins"),
    };
  }
  static void write(const auto& object, const Usage& value) {
    object.set("capacityBytes", value.capacity_bytes);
    object.set("usedBytes", value.used_bytes);
    object.set("usableBytes", value.usable_bytes);
    object.set("blockLimitBytes", value.block_limit_bytes);
    object.set("blocks", value.blocks);
    object.set("pins", value.pins);
  }
};

template <>
struct Names<Codec> {
  static constexpr std::array kValues{Codec::unknown, Codec::audio, Codec::h264, Codec::h265, Codec::mpeg4_visual, Codec::mpeg2_video, Codec::jpeg, Codec::system};
  static constexpr const char* of(Codec value) {
    switch (value) {
      case Codec::unknown: return "unknown";
      case Codec::audio: return "audio";
      case Codec::h264: return "h264";
      case Codec::h265: return "h265";
      case Codec::mpeg4_visual: return "mpeg4_visual";
      case Codec::mpeg2_video: return "mpeg2_video";
      case Codec::jpeg: return "jpeg";
      case Codec::system: return "system";
    }
    return "";
  }
};

template <>
struct Names<Format> {
  static constexpr const char* kFirstKey = "codec";
  static Format read(const auto& object) {
    return {
      .codec = object.template get<Codec>("codec"),
      .clock_rate = object.template get<uint64_t>("clockRate"),
      .parameters_in_band = object.template get<bool>("parametersInBand"),
      .parameter_set_digests = object.template get<std::optional<std::vector<uint32_t>>>("parameterSetDigests"),
      .single_nal_units = object.template get<std::optional<bool>>("singleNalUnits"),
      .decoding_order_numbers = object.template get<std::optional<bool>>("decodingOrderNumbers"),
    };
  }
  static void write(const auto& object, const Format& value) {
    object.set("codec", value.codec);
    object.set("clockRate", value.clock_rate);
    object.set("parametersInBand", value.parameters_in_band);
    object.set("parameterSetDigests", value.parameter_set_digests);
    object.set("singleNalUnits", value.single_nal_units);
    object.set("decodingOrderNumbers", value.decoding_order_numbers);
  }
};

template <>
struct Names<Track> {
  static constexpr const char* kFirstKey = "bitstream";
  static Track read(const auto& object) {
    return {
      .bitstream = object.template get<uint32_t>("bitstream"),
      .format = object.template get<Format>("format"),
    };
  }
  static void write(const auto& object, const Track& value) {
    object.set("bitstream", value.bitstream);
    object.set("format", value.format);
  }
};

template <>
struct Names<Run> {
  static constexpr const char* kFirstKey = "from";
  static Run read(const auto& object) {
    return {
      .from = object.template get<Nanos>("from"),
      .to = object.template get<Nanos>("to"),
      .first = object.template get<bool>("first"),
      .last = object.template get<bool>("last"),
      .writer = object.template get<std::optional<uint32_t>>("writer"),
    };
  }
  static void write(const auto& object, const Run& value) {
    object.set("from", value.from);
    object.set("to", value.to);
    object.set("first", value.first);
    object.set("last", value.last);
    object.set("writer", value.writer);
  }
};

template <>
struct Names<Block> {
  static constexpr const char* kFirstKey = "serial";
  static Block read(const auto& object) {
    return {
      .serial = object.template get<uint64_t>("serial"),
      .from = object.template get<Nanos>("from"),
      .to = object.template get<Nanos>("to"),
      .bytes = object.template get<uint64_t>("bytes"),
      .layers = object.template get<std::optional<uint8_t>>("layers"),
    };
  }
  static void write(const auto& object, const Block& value) {
    object.set("serial", value.serial);
    object.set("from", value.from);
    object.set("to", value.to);
    object.set("bytes", value.bytes);
    object.set("layers", value.layers);
  }
};

template <>
struct Names<LocateHow> {
  static constexpr const char* kFirstKey = "bySending";
  static LocateHow read(const auto& object) {
    return {
      .by_sending = object.template get<std::optional<bool>>("bySending").value_or(false),
      .live = object.template get<std::optional<bool>>("live").value_or(false),
      .layers = object.template get<std::optional<uint8_t>>("layers"),
    };
  }
  static void write(const auto& object, const LocateHow& value) {
    object.set("bySending", value.by_sending);
    object.set("live", value.live);
    object.set("layers", value.layers);
  }
};

template <>
struct Names<Access> {
  static constexpr const char* kFirstKey = "time";
  static Access read(const auto& object) {
    return {
      .time = object.template get<Nanos>("time"),
      .stamp = object.template get<std::optional<uint64_t>>("stamp"),
      .sent = object.template get<std::optional<Nanos>>("sent"),
    };
  }
  static void write(const auto& object, const Access& value) {
    object.set("time", value.time);
    object.set("stamp", value.stamp);
    object.set("sent", value.sent);
  }
};

template <>
struct Names<CarriageKind> {
  static constexpr std::array kValues{CarriageKind::none, CarriageKind::system, CarriageKind::video, CarriageKind::aac, CarriageKind::latm, CarriageKind::mpeg_audio};
  static constexpr const char* of(CarriageKind value) {
    switch (value) {
      case CarriageKind::none: return "none";
      case CarriageKind::system: return "system";
      case CarriageKind::video: return "video";
      case CarriageKind::aac: return "aac";
      case CarriageKind::latm: return "latm";
      case CarriageKind::mpeg_audio: return "mpeg_audio";
    }
    return "";
  }
};

template <>
struct Names<CarriageHeaderBits> {
  static constexpr const char* kFirstKey = "size";
  static CarriageHeaderBits read(const auto& object) {
    return {
      .size = object.template get<uint8_t>("size"),
      .first = object.template get<uint8_t>("first"),
      .later = object.template get<uint8_t>("later"),
    };
  }
  static void write(const auto& object, const CarriageHeaderBits& value) {
    object.set("size", value.size);
    object.set("first", value.first);
    object.set("later", value.later);
  }
};

template <>
struct Names<Carriage> {
  static constexpr const char* kFirstKey = "kind";
  static Carriage read(const auto& object) {
    return {
      .kind = object.template get<CarriageKind>("kind"),
      .config = object.template get<std::optional<Bytes>>("config"),
      .header_bits = object.template get<std::optional<CarriageHeaderBits>>("headerBits"),
      .delay_seconds = object.template get<std::optional<Nanos>>("delaySeconds"),
    };
  }
  static void write(const auto& object, const Carriage& value) {
    object.set("kind", value.kind);
    object.set("config", value.config);
    object.set("headerBits", value.header_bits);
    object.set("delaySeconds", value.delay_seconds);
  }
};

template <>
struct Names<CutLanes> {
  static constexpr const char* kFirstKey = "track";
  static CutLanes read(const auto& object) {
    return {
      .track = object.template get<Track>("track"),
      .carriage = object.template get<Carriage>("carriage"),
    };
  }
  static void write(const auto& object, const CutLanes& value) {
    object.set("track", value.track);
    object.set("carriage", value.carriage);
  }
};

template <>
struct Names<Edge> {
  static constexpr const char* kFirstKey = "seconds";
  static Edge read(const auto& object) {
    return {
      .seconds = object.template get<Nanos>("seconds"),
      .reach_seconds = object.template get<Nanos>("reachSeconds"),
    };
  }
  static void write(const auto& object, const Edge& value) {
    object.set("seconds", value.seconds);
    object.set("reachSeconds", value.reach_seconds);
  }
};

template <>
struct Names<Cut> {
  static constexpr const char* kFirstKey = "lanes";
  static Cut read(const auto& object) {
    return {
      .lanes = object.template get<std::vector<CutLanes>>("lanes"),
      .from = object.template get<Edge>("from"),
      .to = object.template get<Edge>("to"),
      .live = object.template get<bool>("live"),
      .state = object.template get<std::optional<Bytes>>("state"),
    };
  }
  static void write(const auto& object, const Cut& value) {
    object.set("lanes", value.lanes);
    object.set("from", value.from);
    object.set("to", value.to);
    object.set("live", value.live);
    object.set("state", value.state);
  }
};

template <>
struct Names<Cutting> {
  static constexpr const char* kFirstKey = "packets";
  static Cutting read(const auto& object) {
    return {
      .packets = object.template get<Buffer>("packets"),
      .state = object.template get<Buffer>("state"),
    };
  }
  static void write(const auto& object, const Cutting& value) {
    object.set("packets", value.packets);
    object.set("state", value.state);
  }
};

template <>
struct Names<Agreement> {
  static constexpr const char* kFirstKey = "offset";
  static Agreement read(const auto& object) {
    return {
      .offset = object.template get<Nanos>("offset"),
      .records = object.template get<uint64_t>("records"),
      .bytes = object.template get<uint64_t>("bytes"),
      .several_frames = object.template get<bool>("severalFrames"),
    };
  }
  static void write(const auto& object, const Agreement& value) {
    object.set("offset", value.offset);
    object.set("records", value.records);
    object.set("bytes", value.bytes);
    object.set("severalFrames", value.several_frames);
  }
};

template <>
struct Names<Eviction> {
  static constexpr const char* kFirstKey = "from";
  static Eviction read(const auto& object) {
    return {
      .from = object.template get<Nanos>("from"),
      .to = object.template get<Nanos>("to"),
      .bytes = object.template get<std::optional<uint64_t>>("bytes"),
      .latest_first = object.template get<std::optional<bool>>("latestFirst").value_or(false),
      .pinned_too = object.template get<std::optional<bool>>("pinnedToo").value_or(false),
      .by_start = object.template get<std::optional<bool>>("byStart").value_or(false),
      .copies = object.template get<std::optional<bool>>("copies").value_or(false),
      .keep_layers = object.template get<std::optional<uint8_t>>("keepLayers"),
    };
  }
  static void write(const auto& object, const Eviction& value) {
    object.set("from", value.from);
    object.set("to", value.to);
    object.set("bytes", value.bytes);
    object.set("latestFirst", value.latest_first);
    object.set("pinnedToo", value.pinned_too);
    object.set("byStart", value.by_start);
    object.set("copies", value.copies);
    object.set("keepLayers", value.keep_layers);
  }
};

template <>
struct Names<Copy> {
  static constexpr const char* kFirstKey = "serial";
  static Copy read(const auto& object) {
    return {
      .serial = object.template get<uint64_t>("serial"),
      .from = object.template get<Nanos>("from"),
      .to = object.template get<Nanos>("to"),
      .bytes = object.template get<uint64_t>("bytes"),
      .layers = object.template get<std::optional<uint8_t>>("layers"),
      .track = object.template get<uint64_t>("track"),
      .version = object.template get<uint32_t>("version"),
      .image = object.template get<Buffer>("image"),
    };
  }
  static void write(const auto& object, const Copy& value) {
    object.set("serial", value.serial);
    object.set("from", value.from);
    object.set("to", value.to);
    object.set("bytes", value.bytes);
    object.set("layers", value.layers);
    object.set("track", value.track);
    object.set("version", value.version);
    object.set("image", value.image);
  }
};

template <>
struct Names<EvictResult> {
  static constexpr const char* kFirstKey = "freedBytes";
  static EvictResult read(const auto& object) {
    return {
      .freed_bytes = object.template get<uint64_t>("freedBytes"),
      .copies = object.template get<std::vector<Copy>>("copies"),
    };
  }
  static void write(const auto& object, const EvictResult& value) {
    object.set("freedBytes", value.freed_bytes);
    object.set("copies", value.copies);
  }
};

template <>
struct Names<RestoreOutcome> {
  static constexpr std::array kValues{RestoreOutcome::placed, RestoreOutcome::superseded, RestoreOutcome::no_room, RestoreOutcome::corrupt};
  static constexpr const char* of(RestoreOutcome value) {
    switch (value) {
      case RestoreOutcome::placed: return "placed";
      case RestoreOutcome::superseded: return "superseded";
      case RestoreOutcome::no_room: return "no-room";
      case RestoreOutcome::corrupt: return "corrupt";
    }
    return "";
  }
};

template <>
struct Names<InheritanceNotes> {
  static constexpr const char* kFirstKey = "id";
  static InheritanceNotes read(const auto& object) {
    return {
      .id = object.template get<uint32_t>("id"),
      .text = object.template get<std::string>("text"),
    };
  }
  static void write(const auto& object, const InheritanceNotes& value) {
    object.set("id", value.id);
    object.set("text", value.text);
  }
};

template <>
struct Names<Inheritance> {
  static constexpr const char* kFirstKey = "adoptedBlocks";
  static Inheritance read(const auto& object) {
    return {
      .adopted_blocks = object.template get<uint64_t>("adoptedBlocks"),
      .torn_blocks = object.template get<uint64_t>("tornBlocks"),
      .corrupt_blocks = object.template get<uint64_t>("corruptBlocks"),
      .surplus_blocks = object.template get<uint64_t>("surplusBlocks"),
      .notes = object.template get<std::vector<InheritanceNotes>>("notes"),
      .bitstreams = object.template get<std::vector<uint32_t>>("bitstreams"),
    };
  }
  static void write(const auto& object, const Inheritance& value) {
    object.set("adoptedBlocks", value.adopted_blocks);
    object.set("tornBlocks", value.torn_blocks);
    object.set("corruptBlocks", value.corrupt_blocks);
    object.set("surplusBlocks", value.surplus_blocks);
    object.set("notes", value.notes);
    object.set("bitstreams", value.bitstreams);
  }
};

template <>
struct Names<Endpoint> {
  static constexpr const char* kFirstKey = "address";
  static Endpoint read(const auto& object) {
    return {
      .address = object.template get<std::string>("address"),
      .port = object.template get<uint16_t>("port"),
    };
  }
  static void write(const auto& object, const Endpoint& value) {
    object.set("address", value.address);
    object.set("port", value.port);
  }
};

template <>
struct Names<PostedDatagram> {
  static constexpr const char* kFirstKey = "handle";
  static PostedDatagram read(const auto& object) {
    return {
      .handle = object.template get<Handle>("handle"),
      .bytes = object.template get<Buffer>("bytes"),
      .from = object.template get<Endpoint>("from"),
      .to = object.template get<Endpoint>("to"),
      .flow_label = object.template get<uint32_t>("flowLabel"),
      .traffic_class = object.template get<uint8_t>("trafficClass"),
    };
  }
  static void write(const auto& object, const PostedDatagram& value) {
    object.set("handle", value.handle);
    object.set("kind", std::string_view("datagram"));
    object.set("bytes", value.bytes);
    object.set("from", value.from);
    object.set("to", value.to);
    object.set("flowLabel", value.flow_label);
    object.set("trafficClass", value.traffic_class);
  }
};

template <>
struct Names<PostedBytes> {
  static constexpr const char* kFirstKey = "handle";
  static PostedBytes read(const auto& object) {
    return {
      .handle = object.template get<Handle>("handle"),
      .bytes = object.template get<Buffer>("bytes"),
    };
  }
  static void write(const auto& object, const PostedBytes& value) {
    object.set("handle", value.handle);
    object.set("kind", std::string_view("bytes"));
    object.set("bytes", value.bytes);
  }
};

template <>
struct Names<EventKind> {
  static constexpr std::array kValues{EventKind::entered, EventKind::sealed, EventKind::joined, EventKind::mismatch, EventKind::stalled, EventKind::ended, EventKind::reached, EventKind::refused, EventKind::datagram, EventKind::bytes, EventKind::drained, EventKind::congested};
  static constexpr const char* of(EventKind value) {
    switch (value) {
      case EventKind::entered: return "entered";
      case EventKind::sealed: return "sealed";
      case EventKind::joined: return "joined";
      case EventKind::mismatch: return "mismatch";
      case EventKind::stalled: return "stalled";
      case EventKind::ended: return "ended";
      case EventKind::reached: return "reached";
      case EventKind::refused: return "refused";
      case EventKind::datagram: return "datagram";
      case EventKind::bytes: return "bytes";
      case EventKind::drained: return "drained";
      case EventKind::congested: return "congested";
    }
    return "";
  }
};

template <>
struct Names<PostedSignal> {
  static constexpr const char* kFirstKey = "handle";
  static PostedSignal read(const auto& object) {
    return {
      .handle = object.template get<Handle>("handle"),
      .kind = object.template get<EventKind>("kind"),
    };
  }
  static void write(const auto& object, const PostedSignal& value) {
    object.set("handle", value.handle);
    object.set("kind", value.kind);
  }
};

template <>
struct Names<Traffic> {
  static constexpr const char* kFirstKey = "threadSeconds";
  static Traffic read(const auto& object) {
    return {
      .thread_seconds = object.template get<std::vector<Nanos>>("threadSeconds"),
      .received_by_xdp_packets = object.template get<uint64_t>("receivedByXdpPackets"),
      .sent_packets = object.template get<uint64_t>("sentPackets"),
      .sent_bytes = object.template get<uint64_t>("sentBytes"),
      .surplus_bytes = object.template get<uint64_t>("surplusBytes"),
      .sent_by_socket_packets = object.template get<uint64_t>("sentBySocketPackets"),
      .unsent_packets = object.template get<uint64_t>("unsentPackets"),
      .received_packets = object.template get<uint64_t>("receivedPackets"),
      .received_bytes = object.template get<uint64_t>("receivedBytes"),
      .from_siblings_bytes = object.template get<uint64_t>("fromSiblingsBytes"),
      .to_siblings_bytes = object.template get<uint64_t>("toSiblingsBytes"),
      .dropped_packets = object.template get<uint64_t>("droppedPackets"),
      .lost_packets = object.template get<uint64_t>("lostPackets"),
      .duplicate_packets = object.template get<uint64_t>("duplicatePackets"),
      .reordered_packets = object.template get<uint64_t>("reorderedPackets"),
      .relayed_bytes = object.template get<uint64_t>("relayedBytes"),
      .remuxed_pictures = object.template get<uint64_t>("remuxedPictures"),
    };
  }
  static void write(const auto& object, const Traffic& value) {
    object.set("threadSeconds", value.thread_seconds);
    object.set("receivedByXdpPackets", value.received_by_xdp_packets);
    object.set("sentPackets", value.sent_packets);
    object.set("sentBytes", value.sent_bytes);
    object.set("surplusBytes", value.surplus_bytes);
    object.set("sentBySocketPackets", value.sent_by_socket_packets);
    object.set("unsentPackets", value.unsent_packets);
    object.set("receivedPackets", value.received_packets);
    object.set("receivedBytes", value.received_bytes);
    object.set("fromSiblingsBytes", value.from_siblings_bytes);
    object.set("toSiblingsBytes", value.to_siblings_bytes);
    object.set("droppedPackets", value.dropped_packets);
    object.set("lostPackets", value.lost_packets);
    object.set("duplicatePackets", value.duplicate_packets);
    object.set("reorderedPackets", value.reordered_packets);
    object.set("relayedBytes", value.relayed_bytes);
    object.set("remuxedPictures", value.remuxed_pictures);
  }
};

template <>
struct Names<Ports> {
  static constexpr const char* kFirstKey = "xdp";
  static Ports read(const auto& object) {
    return {
      .xdp = object.template get<bool>("xdp"),
      .zero_copy = object.template get<bool>("zeroCopy"),
      .segments = object.template get<bool>("segments"),
      .sums = object.template get<std::string>("sums"),
      .pinned = object.template get<bool>("pinned"),
      .huge_pages = object.template get<bool>("hugePages"),
    };
  }
  static void write(const auto& object, const Ports& value) {
    object.set("xdp", value.xdp);
    object.set("zeroCopy", value.zero_copy);
    object.set("segments", value.segments);
    object.set("sums", value.sums);
    object.set("pinned", value.pinned);
    object.set("hugePages", value.huge_pages);
  }
};

template <>
struct Names<Parcel> {
  static constexpr const char* kFirstKey = "bytes";
  static Parcel read(const auto& object) {
    return {
      .bytes = object.template get<Buffer>("bytes"),
      .descriptors = object.template get<std::vector<int32_t>>("descriptors"),
    };
  }
  static void write(const auto& object, const Parcel& value) {
    object.set("bytes", value.bytes);
    object.set("descriptors", value.descriptors);
  }
};

template <>
struct Names<ConduitLeg> {
  static constexpr const char* kFirstKey = "conduit";
  static ConduitLeg read(const auto& object) {
    return {
      .conduit = object.template get<Handle>("conduit"),
      .channel = object.template get<uint8_t>("channel"),
    };
  }
  static void write(const auto& object, const ConduitLeg& value) {
    object.set("conduit", value.conduit);
    object.set("channel", value.channel);
  }
};

template <>
struct Names<Subnet> {
  static constexpr const char* kFirstKey = "address";
  static Subnet read(const auto& object) {
    return {
      .address = object.template get<std::string>("address"),
      .bits = object.template get<double>("bits"),
    };
  }
  static void write(const auto& object, const Subnet& value) {
    object.set("address", value.address);
    object.set("bits", value.bits);
  }
};

template <>
struct Names<Multicast> {
  static constexpr const char* kFirstKey = "hops";
  static Multicast read(const auto& object) {
    return {
      .hops = object.template get<int32_t>("hops"),
      .interface = object.template get<std::string>("interface"),
    };
  }
  static void write(const auto& object, const Multicast& value) {
    object.set("hops", value.hops);
    object.set("interface", value.interface);
  }
};

template <>
struct Names<UdpLeg> {
  static constexpr const char* kFirstKey = "local";
  static UdpLeg read(const auto& object) {
    return {
      .local = object.template get<Endpoint>("local"),
      .remote = object.template get<Endpoint>("remote"),
      .flow_label = object.template get<std::optional<uint32_t>>("flowLabel"),
      .other_sources = object.template get<std::optional<std::vector<Subnet>>>("otherSources"),
      .multicast = object.template get<std::optional<Multicast>>("multicast"),
    };
  }
  static void write(const auto& object, const UdpLeg& value) {
    object.set("local", value.local);
    object.set("remote", value.remote);
    object.set("flowLabel", value.flow_label);
    object.set("otherSources", value.other_sources);
    object.set("multicast", value.multicast);
  }
};

template <>
struct Names<BridgeSide> {
  static constexpr const char* kFirstKey = "leg";
  static BridgeSide read(const auto& object) {
    return {
      .leg = object.template get<Leg>("leg"),
      .rtp = object.template get<bool>("rtp"),
      .latches = object.template get<bool>("latches"),
    };
  }
  static void write(const auto& object, const BridgeSide& value) {
    object.set("leg", value.leg);
    object.set("rtp", value.rtp);
    object.set("latches", value.latches);
  }
};

template <>
struct Names<InletSettings> {
  static constexpr const char* kFirstKey = "leg";
  static InletSettings read(const auto& object) {
    return {
      .leg = object.template get<Leg>("leg"),
      .rtp = object.template get<bool>("rtp"),
      .dsmcc = object.template get<std::optional<bool>>("dsmcc").value_or(false),
      .sibling = object.template get<std::optional<bool>>("sibling").value_or(false),
    };
  }
  static void write(const auto& object, const InletSettings& value) {
    object.set("leg", value.leg);
    object.set("rtp", value.rtp);
    object.set("dsmcc", value.dsmcc);
    object.set("sibling", value.sibling);
  }
};

template <>
struct Names<Membership> {
  static constexpr const char* kFirstKey = "interface";
  static Membership read(const auto& object) {
    return {
      .interface = object.template get<std::string>("interface"),
      .source = object.template get<std::optional<std::string>>("source"),
    };
  }
  static void write(const auto& object, const Membership& value) {
    object.set("interface", value.interface);
    object.set("source", value.source);
  }
};

template <>
struct Names<GroupCounts> {
  static constexpr const char* kFirstKey = "packets";
  static GroupCounts read(const auto& object) {
    return {
      .packets = object.template get<uint64_t>("packets"),
      .lost_packets = object.template get<uint64_t>("lostPackets"),
      .continuity_errors = object.template get<uint64_t>("continuityErrors"),
    };
  }
  static void write(const auto& object, const GroupCounts& value) {
    object.set("packets", value.packets);
    object.set("lostPackets", value.lost_packets);
    object.set("continuityErrors", value.continuity_errors);
  }
};

template <>
struct Names<Recording> {
  static constexpr const char* kFirstKey = "start";
  static Recording read(const auto& object) {
    return {
      .start = object.template get<Nanos>("start"),
      .first = object.template get<bool>("first"),
      .rtp_time = object.template get<std::optional<uint32_t>>("rtpTime"),
      .sequence = object.template get<std::optional<uint16_t>>("sequence"),
      .at_access = object.template get<std::optional<bool>>("atAccess").value_or(false),
      .stamp = object.template get<std::optional<uint64_t>>("stamp"),
      .layers = object.template get<std::optional<uint8_t>>("layers"),
      .follows_play = object.template get<std::optional<bool>>("followsPlay").value_or(false),
      .fill = object.template get<uint32_t>("fill"),
      .track = object.template get<Track>("track"),
      .live = object.template get<bool>("live"),
      .clock_zero = object.template get<std::optional<Date>>("clockZero"),
    };
  }
  static void write(const auto& object, const Recording& value) {
    object.set("start", value.start);
    object.set("first", value.first);
    object.set("rtpTime", value.rtp_time);
    object.set("sequence", value.sequence);
    object.set("atAccess", value.at_access);
    object.set("stamp", value.stamp);
    object.set("layers", value.layers);
    object.set("followsPlay", value.follows_play);
    object.set("fill", value.fill);
    object.set("track", value.track);
    object.set("live", value.live);
    object.set("clockZero", value.clock_zero);
  }
};

template <>
struct Names<InletStatus> {
  static constexpr const char* kFirstKey = "position";
  static InletStatus read(const auto& object) {
    return {
      .position = object.template get<std::optional<Nanos>>("position"),
      .recording = object.template get<bool>("recording"),
      .merged = object.template get<bool>("merged"),
      .end_code = object.template get<bool>("endCode"),
      .misdated = object.template get<bool>("misdated"),
      .scrambled = object.template get<bool>("scrambled"),
      .retimed_from = object.template get<std::optional<Nanos>>("retimedFrom"),
      .next_sequence = object.template get<std::optional<uint16_t>>("nextSequence"),
      .silent_seconds = object.template get<Nanos>("silentSeconds"),
    };
  }
  static void write(const auto& object, const InletStatus& value) {
    object.set("position", value.position);
    object.set("recording", value.recording);
    object.set("merged", value.merged);
    object.set("endCode", value.end_code);
    object.set("misdated", value.misdated);
    object.set("scrambled", value.scrambled);
    object.set("retimedFrom", value.retimed_from);
    object.set("nextSequence", value.next_sequence);
    object.set("silentSeconds", value.silent_seconds);
  }
};

template <>
struct Names<Intake> {
  static constexpr const char* kFirstKey = "packets";
  static Intake read(const auto& object) {
    return {
      .packets = object.template get<uint64_t>("packets"),
      .bytes = object.template get<uint64_t>("bytes"),
      .lost_packets = object.template get<uint64_t>("lostPackets"),
    };
  }
  static void write(const auto& object, const Intake& value) {
    object.set("packets", value.packets);
    object.set("bytes", value.bytes);
    object.set("lostPackets", value.lost_packets);
  }
};

template <>
struct Names<InletReception> {
  static constexpr const char* kFirstKey = "ssrc";
  static InletReception read(const auto& object) {
    return {
      .ssrc = object.template get<uint32_t>("ssrc"),
      .received = object.template get<uint64_t>("received"),
      .lost = object.template get<int64_t>("lost"),
      .highest_sequence = object.template get<uint32_t>("highestSequence"),
      .jitter_ticks = object.template get<int64_t>("jitterTicks"),
    };
  }
  static void write(const auto& object, const InletReception& value) {
    object.set("ssrc", value.ssrc);
    object.set("received", value.received);
    object.set("lost", value.lost);
    object.set("highestSequence", value.highest_sequence);
    object.set("jitterTicks", value.jitter_ticks);
  }
};

template <>
struct Names<LaneSettingsRtp> {
  static constexpr const char* kFirstKey = "ssrc";
  static LaneSettingsRtp read(const auto& object) {
    return {
      .ssrc = object.template get<uint32_t>("ssrc"),
      .sequence = object.template get<uint16_t>("sequence"),
      .timestamp = object.template get<uint32_t>("timestamp"),
    };
  }
  static void write(const auto& object, const LaneSettingsRtp& value) {
    object.set("ssrc", value.ssrc);
    object.set("sequence", value.sequence);
    object.set("timestamp", value.timestamp);
  }
};

template <>
struct Names<LaneSettings> {
  static constexpr const char* kFirstKey = "format";
  static LaneSettings read(const auto& object) {
    return {
      .format = object.template get<Format>("format"),
      .media = object.template get<std::optional<Leg>>("media"),
      .reports = object.template get<std::optional<Leg>>("reports"),
      .dsmcc = object.template get<std::optional<bool>>("dsmcc").value_or(false),
      .sibling = object.template get<std::optional<bool>>("sibling").value_or(false),
      .rtp = object.template get<std::optional<LaneSettingsRtp>>("rtp"),
    };
  }
  static void write(const auto& object, const LaneSettings& value) {
    object.set("format", value.format);
    object.set("media", value.media);
    object.set("reports", value.reports);
    object.set("dsmcc", value.dsmcc);
    object.set("sibling", value.sibling);
    object.set("rtp", value.rtp);
  }
};

template <>
struct Names<Seek> {
  static constexpr const char* kFirstKey = "live";
  static Seek read(const auto& object) {
    return {
      .live = object.template get<std::optional<bool>>("live").value_or(false),
      .lossless = object.template get<std::optional<bool>>("lossless").value_or(false),
      .bitstreams = object.template get<std::vector<uint32_t>>("bitstreams"),
      .from = object.template get<Nanos>("from"),
      .scale = object.template get<double>("scale"),
      .by_sending = object.template get<std::optional<bool>>("bySending").value_or(false),
      .awaits = object.template get<std::optional<uint32_t>>("awaits"),
      .seamless = object.template get<std::optional<bool>>("seamless").value_or(false),
      .tables_first = object.template get<std::optional<bool>>("tablesFirst").value_or(false),
    };
  }
  static void write(const auto& object, const Seek& value) {
    object.set("live", value.live);
    object.set("lossless", value.lossless);
    object.set("bitstreams", value.bitstreams);
    object.set("from", value.from);
    object.set("scale", value.scale);
    object.set("bySending", value.by_sending);
    object.set("awaits", value.awaits);
    object.set("seamless", value.seamless);
    object.set("tablesFirst", value.tables_first);
  }
};

template <>
struct Names<Pacing> {
  static constexpr const char* kFirstKey = "pace";
  static Pacing read(const auto& object) {
    return {
      .pace = object.template get<double>("pace"),
      .fast_seconds = object.template get<Nanos>("fastSeconds"),
      .fast_factor = object.template get<double>("fastFactor"),
      .seconds = object.template get<std::optional<Nanos>>("seconds"),
      .pause_point = object.template get<std::optional<bool>>("pausePoint").value_or(false),
    };
  }
  static void write(const auto& object, const Pacing& value) {
    object.set("pace", value.pace);
    object.set("fastSeconds", value.fast_seconds);
    object.set("fastFactor", value.fast_factor);
    object.set("seconds", value.seconds);
    object.set("pausePoint", value.pause_point);
  }
};

template <>
struct Names<Manner> {
  static constexpr const char* kFirstKey = "live";
  static Manner read(const auto& object) {
    return {
      .live = object.template get<std::optional<bool>>("live").value_or(false),
      .lossless = object.template get<std::optional<bool>>("lossless").value_or(false),
    };
  }
  static void write(const auto& object, const Manner& value) {
    object.set("live", value.live);
    object.set("lossless", value.lossless);
  }
};

template <>
struct Names<Horizon> {
  static constexpr const char* kFirstKey = "position";
  static Horizon read(const auto& object) {
    return {
      .position = object.template get<Nanos>("position"),
      .end = object.template get<Nanos>("end"),
      .writer = object.template get<uint32_t>("writer"),
      .open = object.template get<bool>("open"),
    };
  }
  static void write(const auto& object, const Horizon& value) {
    object.set("position", value.position);
    object.set("end", value.end);
    object.set("writer", value.writer);
    object.set("open", value.open);
  }
};

template <>
struct Names<CursorStatusLanes> {
  static constexpr const char* kFirstKey = "sequence";
  static CursorStatusLanes read(const auto& object) {
    return {
      .sequence = object.template get<uint16_t>("sequence"),
      .timestamp = object.template get<uint32_t>("timestamp"),
      .horizon = object.template get<std::optional<Horizon>>("horizon"),
    };
  }
  static void write(const auto& object, const CursorStatusLanes& value) {
    object.set("sequence", value.sequence);
    object.set("timestamp", value.timestamp);
    object.set("horizon", value.horizon);
  }
};

template <>
struct Names<CursorStatus> {
  static constexpr const char* kFirstKey = "position";
  static CursorStatus read(const auto& object) {
    return {
      .position = object.template get<Nanos>("position"),
      .lanes = object.template get<std::vector<CursorStatusLanes>>("lanes"),
      .sent_bytes = object.template get<uint64_t>("sentBytes"),
      .silent_seconds = object.template get<Nanos>("silentSeconds"),
      .access = object.template get<Access>("access"),
    };
  }
  static void write(const auto& object, const CursorStatus& value) {
    object.set("position", value.position);
    object.set("lanes", value.lanes);
    object.set("sentBytes", value.sent_bytes);
    object.set("silentSeconds", value.silent_seconds);
    object.set("access", value.access);
  }
};

template <>
struct Names<Reception> {
  static constexpr const char* kFirstKey = "reports";
  static Reception read(const auto& object) {
    return {
      .reports = object.template get<uint32_t>("reports"),
      .lost_share = object.template get<double>("lostShare"),
      .lost = object.template get<int32_t>("lost"),
      .highest_sequence = object.template get<uint32_t>("highestSequence"),
      .round_trip_seconds = object.template get<std::optional<Nanos>>("roundTripSeconds"),
    };
  }
  static void write(const auto& object, const Reception& value) {
    object.set("reports", value.reports);
    object.set("lostShare", value.lost_share);
    object.set("lost", value.lost);
    object.set("highestSequence", value.highest_sequence);
    object.set("roundTripSeconds", value.round_trip_seconds);
  }
};

template <>
struct Names<QualityStatus> {
  static constexpr const char* kFirstKey = "position";
  static QualityStatus read(const auto& object) {
    return {
      .position = object.template get<Nanos>("position"),
      .sent_bytes = object.template get<uint64_t>("sentBytes"),
      .sent_packets = object.template get<uint64_t>("sentPackets"),
      .frames = object.template get<std::optional<uint64_t>>("frames"),
      .dropped_frames = object.template get<std::optional<uint64_t>>("droppedFrames"),
      .reception = object.template get<std::optional<Reception>>("reception"),
    };
  }
  static void write(const auto& object, const QualityStatus& value) {
    object.set("position", value.position);
    object.set("sentBytes", value.sent_bytes);
    object.set("sentPackets", value.sent_packets);
    object.set("frames", value.frames);
    object.set("droppedFrames", value.dropped_frames);
    object.set("reception", value.reception);
  }
};

template <>
struct Names<Native> {
  static void bind(const auto& object) {
    object.template method<&Native::usage>("usage");
    object.template method<&Native::runs>("runs", "track", "layers");
    object.template method<&Native::layer_rates>("layerRates", "track");
    object.template method<&Native::bytes>("bytes", "bitstream");
    object.template method<&Native::blocks>("blocks", "track", "from", "to");
    object.template method<&Native::locate>("locate", "track", "time", "how");
    object.template method<&Native::cut>("cut", "cut");
    object.template method<&Native::compare>("compare", "own", "other", "offset", "reach");
    object.template method<&Native::evict>("evict", "tracks", "eviction");
    object.template method<&Native::restore>("restore", "track", "image", "forgetEnd");
    object.template method<&Native::forget_end>("forgetEnd", "bitstream");
    object.template method<&Native::drop>("drop", "bitstream");
    object.template method<&Native::inheritance>("inheritance");
    object.template method<&Native::keep_metadata>("keepMetadata", "id", "bytes");
    object.template method<&Native::drop_metadata>("dropMetadata", "id");
    object.template method<&Native::close>("close");
    object.template method<&Native::take_events>("takeEvents");
    object.template method<&Native::traffic>("traffic");
    object.template method<&Native::ports>("ports");
    object.template method<&Native::release>("release", "handle");
    object.template method<&Native::store_descriptor>("storeDescriptor");
    object.template method<&Native::suspend>("suspend");
    object.template method<&Native::load>("load", "bytes", "descriptors");
    object.template method<&Native::resume>("resume");
    object.template method<&Native::open_socket>("openSocket", "handle", "local", "remote");
    object.template method<&Native::say_on_socket>("sayOnSocket", "handle", "bytes", "to");
    object.template method<&Native::poll_socket>("pollSocket", "handle");
    object.template method<&Native::open_conduit>("openConduit", "handle", "fd", "unread", "tunnel");
    object.template method<&Native::join_conduits>("joinConduits", "one", "other");
    object.template method<&Native::say_on_conduit>("sayOnConduit", "handle", "bytes");
    object.template method<&Native::acknowledge>("acknowledge", "handle", "bytes");
    object.template method<&Native::set_received_class>("setReceivedClass", "handle", "trafficClass");
    object.template method<&Native::end_conduit>("endConduit", "handle");
    object.template method<&Native::reset_conduit_on_close>("resetConduitOnClose", "handle");
    object.template method<&Native::open_bridge>("openBridge", "handle", "one", "other");
    object.template method<&Native::hold_bridge>("holdBridge", "handle", "held");
    object.template method<&Native::open_inlet>("openInlet", "handle", "settings");
    object.template method<&Native::move_inlet>("moveInlet", "handle", "leg");
    object.template method<&Native::join_group>("joinGroup", "handle", "membership");
    object.template method<&Native::group_counts>("groupCounts", "handle");
    object.template method<&Native::hold_inlet>("holdInlet", "handle");
    object.template method<&Native::record>("record", "handle", "recording");
    object.template method<&Native::pause_inlet>("pauseInlet", "handle");
    object.template method<&Native::resume_inlet>("resumeInlet", "handle");
    object.template method<&Native::end_inlet>("endInlet", "handle");
    object.template method<&Native::stop_inlet>("stopInlet", "handle");
    object.template method<&Native::inlet_status>("inletStatus", "handle");
    object.template method<&Native::take_intake>("takeIntake", "handle");
    object.template method<&Native::inlet_reception>("inletReception", "handle");
    object.template method<&Native::time_of>("timeOf", "handle", "rtpTime");
    object.template method<&Native::say_on_inlet>("sayOnInlet", "handle", "bytes", "flowLabel");
    object.template method<&Native::open_cursor>("openCursor", "handle", "lanes", "cname");
    object.template method<&Native::seek>("seek", "handle", "seek");
    object.template method<&Native::play>("play", "handle", "pacing");
    object.template method<&Native::pause_cursor>("pauseCursor", "handle");
    object.template method<&Native::finish_cursor>("finishCursor", "handle");
    object.template method<&Native::pass_through>("passThrough", "handle", "inlets");
    object.template method<&Native::take_over>("takeOver", "handle", "inlets", "manner");
    object.template method<&Native::switch_to>("switchTo", "handle", "bitstreams", "offset", "manner");
    object.template method<&Native::connect_cursor>("connectCursor", "handle", "conduit", "carriages");
    object.template method<&Native::count_sent>("countSent", "handle", "bytes");
    object.template method<&Native::set_wall_clock>("setWallClock", "handle", "lane", "skew", "titleZero");
    object.template method<&Native::send_report>("sendReport", "handle", "lane", "bytes", "trafficClass");
    object.template method<&Native::aim>("aim", "handle", "lane", "port", "reportPort");
    object.template method<&Native::leave_flow>("leaveFlow", "handle");
    object.template method<&Native::answer>("answer", "handle", "cseq", "discontinuity");
    object.template method<&Native::cursor_position>("cursorPosition", "handle");
    object.template method<&Native::cursor_status>("cursorStatus", "handle", "lookAheadSeconds");
    object.template method<&Native::set_quality>("setQuality", "handle", "bitsPerSecond", "layers", "noMore");
    object.template method<&Native::quality_status>("qualityStatus", "handle");
    object.template method<&Native::hear_report>("hearReport", "handle", "bytes");
    object.template method<&Native::say_on_cursor>("sayOnCursor", "handle", "bytes");
  }
};

template <>
struct Names<AcceptQueue> {
  static constexpr const char* kFirstKey = "waitedSeconds";
  static AcceptQueue read(const auto& object) {
    return {
      .waited_seconds = object.template get<Nanos>("waitedSeconds"),
      .behind = object.template get<uint32_t>("behind"),
    };
  }
  static void write(const auto& object, const AcceptQueue& value) {
    object.set("waitedSeconds", value.waited_seconds);
    object.set("behind", value.behind);
  }
};

template <>
struct Names<Addon> {
  static void bind(const auto& object) {
    object.template method<&Addon::open_dataplane>("openDataplane", "settings", "onEvents");
    object.template method<&Addon::bind_stream>("bindStream", "local");
    object.template method<&Addon::connect_stream>("connectStream", "local", "remote");
    object.template method<&Addon::accept_queue>("acceptQueue", "listener", "accepted");
    object.template method<&Addon::socket_pair>("socketPair");
    object.template method<&Addon::duplicate>("duplicate", "fd", "least");
    object.template method<&Addon::send_parcel>("sendParcel", "socket", "bytes", "descriptors", "patience");
    object.template method<&Addon::parcel_arrives>("parcelArrives", "socket", "patience");
    object.template method<&Addon::receive_parcel>("receiveParcel", "socket", "patience");
    object.template method<&Addon::lock_file>("lockFile", "fd");
    object.template method<&Addon::send_local>("sendLocal", "path", "text");
    object.template method<&Addon::port_is_free>("portIsFree", "local");
    object.template method<&Addon::send_once>("sendOnce", "from", "to", "bytes", "flowLabel");
  }
};

template <>
struct Names<Container> {
  static constexpr std::array kValues{Container::transport, Container::program};
  static constexpr const char* of(Container value) {
    switch (value) {
      case Container::transport: return "transport";
      case Container::program: return "program";
    }
    return "";
  }
};

template <>
struct Names<AccessPoint> {
  static constexpr const char* kFirstKey = "byte";
  static AccessPoint read(const auto& object) {
    return {
      .byte = object.template get<int64_t>("byte"),
      .datagram = object.template get<uint64_t>("datagram"),
      .ticks = object.template get<int64_t>("ticks"),
      .pts = object.template get<uint64_t>("pts"),
    };
  }
  static void write(const auto& object, const AccessPoint& value) {
    object.set("byte", value.byte);
    object.set("datagram", value.datagram);
    object.set("ticks", value.ticks);
    object.set("pts", value.pts);
  }
};

template <>
struct Names<Survey> {
  static constexpr const char* kFirstKey = "sendTicks";
  static Survey read(const auto& object) {
    return {
      .send_ticks = object.template get<Float64Array>("sendTicks"),
      .points = object.template get<std::vector<AccessPoint>>("points"),
    };
  }
  static void write(const auto& object, const Survey& value) {
    object.set("sendTicks", value.send_ticks);
    object.set("points", value.points);
  }
};

template <>
struct Names<KeyPictureCutter> {
  static void bind(const auto& object) {
    object.template method<&KeyPictureCutter::cut>("cut", "byte", "clock");
  }
};

template <>
struct Names<Surveyor> {
  static void bind(const auto& object) {
    object.template method<&Surveyor::container_of>("containerOf", "fd");
    object.template method<&Surveyor::survey_file>("surveyFile", "fd", "datagramBytes", "datagrams");
    object.template method<&Surveyor::key_picture_cutter>("KeyPictureCutter", "fd");
    object.set("keyPictureDelayTicks", Surveyor::key_picture_delay_ticks());
  }
};

template <>
struct Names<Sighting> {
  static constexpr const char* kFirstKey = "interface";
  static Sighting read(const auto& object) {
    return {
      .interface = object.template get<std::string>("interface"),
      .sender = object.template get<std::string>("sender"),
      .port = object.template get<uint16_t>("port"),
    };
  }
  static void write(const auto& object, const Sighting& value) {
    object.set("interface", value.interface);
    object.set("sender", value.sender);
    object.set("port", value.port);
  }
};

template <>
struct Names<GroupTrial> {
  static constexpr const char* kFirstKey = "packets";
  static GroupTrial read(const auto& object) {
    return {
      .packets = object.template get<uint64_t>("packets"),
      .watched = object.template get<bool>("watched"),
      .sightings = object.template get<std::vector<Sighting>>("sightings"),
      .report_type = object.template get<std::optional<uint8_t>>("reportType"),
    };
  }
  static void write(const auto& object, const GroupTrial& value) {
    object.set("packets", value.packets);
    object.set("watched", value.watched);
    object.set("sightings", value.sightings);
    object.set("reportType", value.report_type);
  }
};

template <>
struct Names<NetlinkSocket> {
  static void bind(const auto& object) {
    object.template method<&NetlinkSocket::send>("send", "message");
    object.template method<&NetlinkSocket::receive>("receive");
    object.template method<&NetlinkSocket::descriptor>("descriptor");
    object.template method<&NetlinkSocket::close>("close");
  }
};

template <>
struct Names<FrameSocket> {
  static void bind(const auto& object) {
    object.template method<&FrameSocket::send>("send", "interfaceIndex", "frame", "protocol", "priority");
    object.template method<&FrameSocket::close>("close");
  }
};

template <>
struct Names<Probe> {
  static constexpr const char* kFirstKey = "fd";
  static Probe read(const auto& object) {
    return {
      .fd = object.template get<int32_t>("fd"),
      .port = object.template get<uint16_t>("port"),
    };
  }
  static void write(const auto& object, const Probe& value) {
    object.set("fd", value.fd);
    object.set("port", value.port);
  }
};

template <>
struct Names<Kernel> {
  static void bind(const auto& object) {
    object.template method<&Kernel::try_group>("tryGroup", "group", "membership", "patience");
    object.template method<&Kernel::open_netlink>("openNetlink", "protocol", "groups", "onReadable", "inherited");
    object.template method<&Kernel::frame_socket>("FrameSocket");
    object.template method<&Kernel::open_probe>("openProbe", "tcp", "local", "remote");
  }
};

}  // namespace ramreel::js
