// Generated from src/dataplane/ by `npm run binding`. Do not edit.
// clang-format off
#pragma once

#include "binding/state.hpp"
#include "binding/values.hpp"

namespace ramreel::js {

struct SettingsXdp {
  std::string lan = required<std::string, &SettingsXdp::lan>();
  std::string wan = required<std::string, &SettingsXdp::wan>();
};

struct Settings {
  std::string store_path = required<std::string, &Settings::store_path>();
  uint64_t store_bytes = required<uint64_t, &Settings::store_bytes>();
  std::optional<int32_t> inherited_store{};
  bool packet_port = required<bool, &Settings::packet_port>();
  std::optional<SettingsXdp> xdp{};
  std::string program_path = required<std::string, &Settings::program_path>();
  uint64_t workers = required<uint64_t, &Settings::workers>();
  std::vector<int32_t> cpus = required<std::vector<int32_t>, &Settings::cpus>();
  uint64_t burst_packets = required<uint64_t, &Settings::burst_packets>();
  Nanos burst_seconds = required<Nanos, &Settings::burst_seconds>();
  Nanos tcp_burst_seconds = required<Nanos, &Settings::tcp_burst_seconds>();
};

struct Usage {
  uint64_t capacity_bytes = required<uint64_t, &Usage::capacity_bytes>();
  uint64_t used_bytes = required<uint64_t, &Usage::used_bytes>();
  uint64_t usable_bytes = required<uint64_t, &Usage::usable_bytes>();
  uint64_t block_limit_bytes = required<uint64_t, &Usage::block_limit_bytes>();
  uint64_t blocks = required<uint64_t, &Usage::blocks>();
  uint64_t pins = required<uint64_t, &Usage::pins>();
};

struct Format {
  Codec codec = required<Codec, &Format::codec>();
  uint64_t clock_rate = required<uint64_t, &Format::clock_rate>();
  bool parameters_in_band = required<bool, &Format::parameters_in_band>();
  std::optional<std::vector<uint32_t>> parameter_set_digests{};
  std::optional<bool> single_nal_units{};
  std::optional<bool> decoding_order_numbers{};
};

struct Track {
  uint32_t bitstream = required<uint32_t, &Track::bitstream>();
  Format format = required<Format, &Track::format>();
};

struct Run {
  Nanos from = required<Nanos, &Run::from>();
  Nanos to = required<Nanos, &Run::to>();
  bool first = required<bool, &Run::first>();
  bool last = required<bool, &Run::last>();
  std::optional<uint32_t> writer{};
};

struct Block {
  uint64_t serial = required<uint64_t, &Block::serial>();
  Nanos from = required<Nanos, &Block::from>();
  Nanos to = required<Nanos, &Block::to>();
  uint64_t bytes = required<uint64_t, &Block::bytes>();
  std::optional<uint8_t> layers{};
};

struct LocateHow {
  bool by_sending{};
  bool live{};
  std::optional<uint8_t> layers{};
};

struct Access {
  Nanos time = required<Nanos, &Access::time>();
  std::optional<uint64_t> stamp{};
  std::optional<Nanos> sent{};
};

struct CarriageHeaderBits {
  uint8_t size = required<uint8_t, &CarriageHeaderBits::size>();
  uint8_t first = required<uint8_t, &CarriageHeaderBits::first>();
  uint8_t later = required<uint8_t, &CarriageHeaderBits::later>();
};

struct Carriage {
  CarriageKind kind = required<CarriageKind, &Carriage::kind>();
  std::optional<Bytes> config{};
  std::optional<CarriageHeaderBits> header_bits{};
  std::optional<Nanos> delay_seconds{};
};

struct CutLanes {
  Track track = required<Track, &CutLanes::track>();
  Carriage carriage = required<Carriage, &CutLanes::carriage>();
};

struct Edge {
  Nanos seconds = required<Nanos, &Edge::seconds>();
  Nanos reach_seconds = required<Nanos, &Edge::reach_seconds>();
};

struct Cut {
  std::vector<CutLanes> lanes = required<std::vector<CutLanes>, &Cut::lanes>();
  Edge from = required<Edge, &Cut::from>();
  Edge to = required<Edge, &Cut::to>();
  bool live = required<bool, &Cut::live>();
  std::optional<Bytes> state{};
};

struct Cutting {
  Buffer packets = required<Buffer, &Cutting::packets>();
  Buffer state = required<Buffer, &Cutting::state>();
};

struct Agreement {
  Nanos offset = required<Nanos, &Agreement::offset>();
  uint64_t records = required<uint64_t, &Agreement::records>();
  uint64_t bytes = required<uint64_t, &Agreement::bytes>();
  bool several_frames = required<bool, &Agreement::several_frames>();
};

struct Eviction {
  Nanos from = required<Nanos, &Eviction::from>();
  Nanos to = required<Nanos, &Eviction::to>();
  std::optional<uint64_t> bytes{};
  bool latest_first{};
  bool pinned_too{};
  bool by_start{};
  bool copies{};
  std::optional<uint8_t> keep_layers{};
};

struct Copy {
  uint64_t serial = required<uint64_t, &Copy::serial>();
  Nanos from = required<Nanos, &Copy::from>();
  Nanos to = required<Nanos, &Copy::to>();
  uint64_t bytes = required<uint64_t, &Copy::bytes>();
  std::optional<uint8_t> layers{};
  uint64_t track = required<uint64_t, &Copy::track>();
  uint32_t version = required<uint32_t, &Copy::version>();
  Buffer image = required<Buffer, &Copy::image>();
};

struct EvictResult {
  uint64_t freed_bytes = required<uint64_t, &EvictResult::freed_bytes>();
  std::vector<Copy> copies = required<std::vector<Copy>, &EvictResult::copies>();
};

enum class RestoreOutcome : uint8_t { placed, superseded, no_room, corrupt };

struct InheritanceNotes {
  uint32_t id = required<uint32_t, &InheritanceNotes::id>();
  std::string text = required<std::string, &InheritanceNotes::text>();
};

struct Inheritance {
  uint64_t adopted_blocks = required<uint64_t, &Inheritance::adopted_blocks>();
  uint64_t torn_blocks = required<uint64_t, &Inheritance::torn_blocks>();
  uint64_t corrupt_blocks = required<uint64_t, &Inheritance::corrupt_blocks>();
  uint64_t surplus_blocks = required<uint64_t, &Inheritance::surplus_blocks>();
  std::vector<InheritanceNotes> notes = required<std::vector<InheritanceNotes>, &Inheritance::notes>();
  std::vector<uint32_t> bitstreams = required<std::vector<uint32_t>, &Inheritance::bitstreams>();
};

struct Endpoint {
  std::string address = required<std::string, &Endpoint::address>();
  uint16_t port = required<uint16_t, &Endpoint::port>();
};

struct PostedDatagram {
  Handle handle = required<Handle, &PostedDatagram::handle>();
  Buffer bytes = required<Buffer, &PostedDatagram::bytes>();
  Endpoint from = required<Endpoint, &PostedDatagram::from>();
  Endpoint to = required<Endpoint, &PostedDatagram::to>();
  uint32_t flow_label = required<uint32_t, &PostedDatagram::flow_label>();
  uint8_t traffic_class = required<uint8_t, &PostedDatagram::traffic_class>();
};

struct PostedBytes {
  Handle handle = required<Handle, &PostedBytes::handle>();
  Buffer bytes = required<Buffer, &PostedBytes::bytes>();
};

struct PostedSignal {
  Handle handle = required<Handle, &PostedSignal::handle>();
  EventKind kind = required<EventKind, &PostedSignal::kind>();
};

using PostedEvent = std::variant<PostedDatagram, PostedBytes, PostedSignal>;

struct Traffic {
  std::vector<Nanos> thread_seconds = required<std::vector<Nanos>, &Traffic::thread_seconds>();
  uint64_t received_by_xdp_packets = required<uint64_t, &Traffic::received_by_xdp_packets>();
  uint64_t sent_packets = required<uint64_t, &Traffic::sent_packets>();
  uint64_t sent_bytes = required<uint64_t, &Traffic::sent_bytes>();
  uint64_t surplus_bytes = required<uint64_t, &Traffic::surplus_bytes>();
  uint64_t sent_by_socket_packets = required<uint64_t, &Traffic::sent_by_socket_packets>();
  uint64_t unsent_packets = required<uint64_t, &Traffic::unsent_packets>();
  uint64_t received_packets = required<uint64_t, &Traffic::received_packets>();
  uint64_t received_bytes = required<uint64_t, &Traffic::received_bytes>();
  uint64_t from_siblings_bytes = required<uint64_t, &Traffic::from_siblings_bytes>();
  uint64_t to_siblings_bytes = required<uint64_t, &Traffic::to_siblings_bytes>();
  uint64_t dropped_packets = required<uint64_t, &Traffic::dropped_packets>();
  uint64_t lost_packets = required<uint64_t, &Traffic::lost_packets>();
  uint64_t duplicate_packets = required<uint64_t, &Traffic::duplicate_packets>();
  uint64_t reordered_packets = required<uint64_t, &Traffic::reordered_packets>();
  uint64_t relayed_bytes = required<uint64_t, &Traffic::relayed_bytes>();
  uint64_t remuxed_pictures = required<uint64_t, &Traffic::remuxed_pictures>();
};

struct Ports {
  bool xdp = required<bool, &Ports::xdp>();
  bool zero_copy = required<bool, &Ports::zero_copy>();
  bool segments = required<bool, &Ports::segments>();
  std::string sums = required<std::string, &Ports::sums>();
  bool pinned = required<bool, &Ports::pinned>();
  bool huge_pages = required<bool, &Ports::huge_pages>();
};

struct Parcel {
  Buffer bytes = required<Buffer, &Parcel::bytes>();
  std::vector<int32_t> descriptors = required<std::vector<int32_t>, &Parcel::descriptors>();
};

struct ConduitLeg {
  Handle conduit = required<Handle, &ConduitLeg::conduit>();
  uint8_t channel = required<uint8_t, &ConduitLeg::channel>();
};

struct Subnet {
  std::string address = required<std::string, &Subnet::address>();
  double bits = required<double, &Subnet::bits>();
};

struct Multicast {
  int32_t hops = required<int32_t, &Multicast::hops>();
  std::string interface = required<std::string, &Multicast::interface>();
};

struct UdpLeg {
  Endpoint local = required<Endpoint, &UdpLeg::local>();
  Endpoint remote = required<Endpoint, &UdpLeg::remote>();
  std::optional<uint32_t> flow_label{};
  std::optional<std::vector<Subnet>> other_sources{};
  std::optional<Multicast> multicast{};
};

using Leg = std::variant<ConduitLeg, UdpLeg>;

struct BridgeSide {
  Leg leg = required<Leg, &BridgeSide::leg>();
  bool rtp = required<bool, &BridgeSide::rtp>();
  bool latches = required<bool, &BridgeSide::latches>();
};

struct InletSettings {
  Leg leg = required<Leg, &InletSettings::leg>();
  bool rtp = required<bool, &InletSettings::rtp>();
  bool dsmcc{};
  bool sibling{};
};

struct Membership {
  std::string interface = required<std::string, &Membership::interface>();
  std::optional<std::string> source{};
};

struct GroupCounts {
  uint64_t packets = required<uint64_t, &GroupCounts::packets>();
  uint64_t lost_packets = required<uint64_t, &GroupCounts::lost_packets>();
  uint64_t continuity_errors = required<uint64_t, &GroupCounts::continuity_errors>();
};

struct Recording {
  Nanos start = required<Nanos, &Recording::start>();
  bool first = required<bool, &Recording::first>();
  std::optional<uint32_t> rtp_time{};
  std::optional<uint16_t> sequence{};
  bool at_access{};
  std::optional<uint64_t> stamp{};
  std::optional<uint8_t> layers{};
  bool follows_play{};
  uint32_t fill = required<uint32_t, &Recording::fill>();
  Track track = required<Track, &Recording::track>();
  bool live = required<bool, &Recording::live>();
  std::optional<Date> clock_zero{};
};

struct InletStatus {
  std::optional<Nanos> position{};
  bool recording = required<bool, &InletStatus::recording>();
  bool merged = required<bool, &InletStatus::merged>();
  bool end_code = required<bool, &InletStatus::end_code>();
  bool misdated = required<bool, &InletStatus::misdated>();
  bool scrambled = required<bool, &InletStatus::scrambled>();
  std::optional<Nanos> retimed_from{};
  std::optional<uint16_t> next_sequence{};
  Nanos silent_seconds = required<Nanos, &InletStatus::silent_seconds>();
};

struct Intake {
  uint64_t packets = required<uint64_t, &Intake::packets>();
  uint64_t bytes = required<uint64_t, &Intake::bytes>();
  uint64_t lost_packets = required<uint64_t, &Intake::lost_packets>();
};

struct InletReception {
  uint32_t ssrc = required<uint32_t, &InletReception::ssrc>();
  uint64_t received = required<uint64_t, &InletReception::received>();
  int64_t lost = required<int64_t, &InletReception::lost>();
  uint32_t highest_sequence = required<uint32_t, &InletReception::highest_sequence>();
  int64_t jitter_ticks = required<int64_t, &InletReception::jitter_ticks>();
};

struct LaneSettingsRtp {
  uint32_t ssrc = required<uint32_t, &LaneSettingsRtp::ssrc>();
  uint16_t sequence = required<uint16_t, &LaneSettingsRtp::sequence>();
  uint32_t timestamp = required<uint32_t, &LaneSettingsRtp::timestamp>();
};

struct LaneSettings {
  Format format = required<Format, &LaneSettings::format>();
  std::optional<Leg> media{};
  std::optional<Leg> reports{};
  bool dsmcc{};
  bool sibling{};
  std::optional<LaneSettingsRtp> rtp{};
};

struct Seek {
  bool live{};
  bool lossless{};
  std::vector<uint32_t> bitstreams = required<std::vector<uint32_t>, &Seek::bitstreams>();
  Nanos from = required<Nanos, &Seek::from>();
  double scale = required<double, &Seek::scale>();
  bool by_sending{};
  std::optional<uint32_t> awaits{};
  bool seamless{};
  bool tables_first{};
};

struct Pacing {
  double pace = required<double, &Pacing::pace>();
  Nanos fast_seconds = required<Nanos, &Pacing::fast_seconds>();
  double fast_factor = required<double, &Pacing::fast_factor>();
  std::optional<Nanos> seconds{};
  bool pause_point{};
};

struct Manner {
  bool live{};
  bool lossless{};
};

struct Horizon {
  Nanos position = required<Nanos, &Horizon::position>();
  Nanos end = required<Nanos, &Horizon::end>();
  uint32_t writer = required<uint32_t, &Horizon::writer>();
  bool open = required<bool, &Horizon::open>();
};

struct CursorStatusLanes {
  uint16_t sequence = required<uint16_t, &CursorStatusLanes::sequence>();
  uint32_t timestamp = required<uint32_t, &CursorStatusLanes::timestamp>();
  std::optional<Horizon> horizon{};
};

struct CursorStatus {
  Nanos position = required<Nanos, &CursorStatus::position>();
  std::vector<CursorStatusLanes> lanes = required<std::vector<CursorStatusLanes>, &CursorStatus::lanes>();
  uint64_t sent_bytes = required<uint64_t, &CursorStatus::sent_bytes>();
  Nanos silent_seconds = required<Nanos, &CursorStatus::silent_seconds>();
  Access access = required<Access, &CursorStatus::access>();
};

struct Reception {
  uint32_t reports = required<uint32_t, &Reception::reports>();
  double lost_share = required<double, &Reception::lost_share>();
  int32_t lost = required<int32_t, &Reception::lost>();
  uint32_t highest_sequence = required<uint32_t, &Reception::highest_sequence>();
  std::optional<Nanos> round_trip_seconds{};
};

struct QualityStatus {
  Nanos position = required<Nanos, &QualityStatus::position>();
  uint64_t sent_bytes = required<uint64_t, &QualityStatus::sent_bytes>();
  uint64_t sent_packets = required<uint64_t, &QualityStatus::sent_packets>();
  std::optional<uint64_t> frames{};
  std::optional<uint64_t> dropped_frames{};
  std::optional<Reception> reception{};
};

struct [[gnu::visibility("hidden")]] Native : NativeState {
  using NativeState::NativeState;
  Usage usage(const Turn& turn);
  std::vector<Run> runs(const Turn& turn, const Track& track, std::optional<uint8_t> layers);
  std::vector<double> layer_rates(const Turn& turn, const Track& track);
  uint64_t bytes(const Turn& turn, uint32_t bitstream);
  std::vector<Block> blocks(const Turn& turn, const Track& track, Nanos from, Nanos to);
  std::optional<Access> locate(const Turn& turn, const Track& track, Nanos time, const LocateHow& how);
  std::optional<Cutting> cut(const Turn& turn, const Cut& cut);
  std::optional<Agreement> compare(const Turn& turn, const Track& own, uint32_t other, Nanos offset, Nanos reach);
  EvictResult evict(const Turn& turn, const std::vector<Track>& tracks, const Eviction& eviction);
  RestoreOutcome restore(const Track& track, Bytes image, bool forget_end);
  void forget_end(const Turn& turn, uint32_t bitstream);
  void drop(const Turn& turn, uint32_t bitstream);
  Inheritance inheritance(const Turn& turn);
  bool keep_metadata(const Turn& turn, uint32_t id, Bytes bytes);
  void drop_metadata(const Turn& turn, uint32_t id);
  void close();
  std::vector<PostedEvent> take_events();
  Traffic traffic(const Turn& turn);
  Ports ports(const Turn& turn);
  void release(const Turn& turn, Handle handle);
  int32_t store_descriptor(const Turn& turn);
  Parcel suspend(const Turn& turn);
  std::vector<Handle> load(const Turn& turn, Bytes bytes, const std::vector<int32_t>& descriptors);
  void resume(const Turn& turn);
  uint16_t open_socket(const Turn& turn, Handle handle, const Endpoint& local, const std::optional<Endpoint>& remote);
  void say_on_socket(Handle handle, Bytes bytes, const Endpoint& to);
  void poll_socket(const Turn& turn, Handle handle);
  void open_conduit(const Turn& turn, Handle handle, int32_t fd, Bytes unread, bool tunnel);
  void join_conduits(const Turn& turn, Handle one, Handle other);
  uint64_t say_on_conduit(const Turn& turn, Handle handle, Bytes bytes);
  void acknowledge(const Turn& turn, Handle handle, uint64_t bytes);
  void set_received_class(const Turn& turn, Handle handle, uint8_t traffic_class);
  void end_conduit(const Turn& turn, Handle handle);
  void reset_conduit_on_close(const Turn& turn, Handle handle);
  void open_bridge(const Turn& turn, Handle handle, const BridgeSide& one, const BridgeSide& other);
  void hold_bridge(const Turn& turn, Handle handle, bool held);
  void open_inlet(const Turn& turn, Handle handle, const InletSettings& settings);
  void move_inlet(const Turn& turn, Handle handle, const Leg& leg);
  void join_group(const Turn& turn, Handle handle, const Membership& membership);
  GroupCounts group_counts(const Turn& turn, Handle handle);
  void hold_inlet(const Turn& turn, Handle handle);
  void record(const Turn& turn, Handle handle, const Recording& recording);
  void pause_inlet(const Turn& turn, Handle handle);
  void resume_inlet(const Turn& turn, Handle handle);
  void end_inlet(const Turn& turn, Handle handle);
  void stop_inlet(const Turn& turn, Handle handle);
  InletStatus inlet_status(const Turn& turn, Handle handle);
  Intake take_intake(const Turn& turn, Handle handle);
  InletReception inlet_reception(const Turn& turn, Handle handle);
  std::optional<Nanos> time_of(const Turn& turn, Handle handle, uint32_t rtp_time);
  void say_on_inlet(Handle handle, Bytes bytes, uint32_t flow_label);
  void open_cursor(Handle handle, const std::vector<LaneSettings>& lanes, uint64_t cname);
  std::optional<Nanos> seek(const Turn& turn, Handle handle, const Seek& seek);
  void play(const Turn& turn, Handle handle, const Pacing& pacing);
  void pause_cursor(const Turn& turn, Handle handle);
  void finish_cursor(const Turn& turn, Handle handle);
  void pass_through(const Turn& turn, Handle handle, const std::vector<Handle>& inlets);
  std::optional<Nanos> take_over(const Turn& turn, Handle handle, const std::vector<Handle>& inlets, const Manner& manner);
  std::optional<Nanos> switch_to(const Turn& turn, Handle handle, const std::vector<uint32_t>& bitstreams, Nanos offset, const Manner& manner);
  void connect_cursor(const Turn& turn, Handle handle, Handle conduit, const std::vector<Carriage>& carriages);
  void count_sent(const Turn& turn, Handle handle, uint64_t bytes);
  void set_wall_clock(const Turn& turn, Handle handle, uint64_t lane, Nanos skew, std::optional<double> title_zero);
  void send_report(const Turn& turn, Handle handle, uint64_t lane, Bytes bytes, uint8_t traffic_class);
  void aim(const Turn& turn, Handle handle, uint64_t lane, uint16_t port, uint16_t report_port);
  void leave_flow(const Turn& turn, Handle handle);
  void answer(const Turn& turn, Handle handle, uint8_t cseq, bool discontinuity);
  Nanos cursor_position(const Turn& turn, Handle handle);
  CursorStatus cursor_status(const Turn& turn, Handle handle, Nanos look_ahead_seconds);
  void set_quality(const Turn& turn, Handle handle, double bits_per_second, std::optional<uint8_t> layers, bool no_more);
  QualityStatus quality_status(const Turn& turn, Handle handle);
  void hear_report(const Turn& turn, Handle handle, Bytes bytes);
  void say_on_cursor(const Turn& turn, Handle handle, Bytes bytes);
};

struct AcceptQueue {
  Nanos waited_seconds = required<Nanos, &AcceptQueue::waited_seconds>();
  uint32_t behind = required<uint32_t, &AcceptQueue::behind>();
};

struct [[gnu::visibility("hidden")]] Addon {
  static std::shared_ptr<Native> open_dataplane(const Settings& settings, const Callback& on_events);
  static int32_t bind_stream(const Endpoint& local);
  static std::optional<int32_t> connect_stream(const Endpoint& local, const Endpoint& remote);
  static AcceptQueue accept_queue(int32_t listener, int32_t accepted);
  static std::array<int32_t, 2> socket_pair();
  static int32_t duplicate(int32_t fd, int32_t least);
  static void send_parcel(int32_t socket, Bytes bytes, const std::vector<int32_t>& descriptors, Nanos patience);
  static bool parcel_arrives(int32_t socket, Nanos patience);
  static Parcel receive_parcel(int32_t socket, Nanos patience);
  static bool lock_file(int32_t fd);
  static bool send_local(const std::string& path, const std::string& text);
  static bool port_is_free(const Endpoint& local);
  static void send_once(const Endpoint& from, const Endpoint& to, Bytes bytes, uint32_t flow_label);
};

enum class Container : uint8_t { transport, program };

struct AccessPoint {
  int64_t byte = required<int64_t, &AccessPoint::byte>();
  uint64_t datagram = required<uint64_t, &AccessPoint::datagram>();
  int64_t ticks = required<int64_t, &AccessPoint::ticks>();
  uint64_t pts = required<uint64_t, &AccessPoint::pts>();
};

struct Survey {
  Float64Array send_ticks = required<Float64Array, &Survey::send_ticks>();
  std::vector<AccessPoint> points = required<std::vector<AccessPoint>, &Survey::points>();
};

struct [[gnu::visibility("hidden")]] KeyPictureCutter : KeyPictureCutterState {
  using KeyPictureCutterState::KeyPictureCutterState;
  Buffer cut(int64_t byte, int64_t clock);
};

struct [[gnu::visibility("hidden")]] Surveyor {
  static std::optional<Container> container_of(int32_t fd);
  static Survey survey_file(int32_t fd, uint64_t datagram_bytes, uint64_t datagrams);
  static std::shared_ptr<KeyPictureCutter> key_picture_cutter(int32_t fd);
  static int64_t key_picture_delay_ticks();
};

struct Sighting {
  std::string interface = required<std::string, &Sighting::interface>();
  std::string sender = required<std::string, &Sighting::sender>();
  uint16_t port = required<uint16_t, &Sighting::port>();
};

struct GroupTrial {
  uint64_t packets = required<uint64_t, &GroupTrial::packets>();
  bool watched = required<bool, &GroupTrial::watched>();
  std::vector<Sighting> sightings = required<std::vector<Sighting>, &GroupTrial::sightings>();
  std::optional<uint8_t> report_type{};
};

struct [[gnu::visibility("hidden")]] NetlinkSocket : NetlinkSocketState {
  using NetlinkSocketState::NetlinkSocketState;
  void send(Bytes message);
  std::optional<Buffer> receive();
  int32_t descriptor();
  void close();
};

struct [[gnu::visibility("hidden")]] FrameSocket : FrameSocketState {
  using FrameSocketState::FrameSocketState;
  bool send(int32_t interface_index, Bytes frame, uint16_t protocol, uint32_t priority);
  void close();
};

struct Probe {
  int32_t fd = required<int32_t, &Probe::fd>();
  uint16_t port = required<uint16_t, &Probe::port>();
};

struct [[gnu::visibility("hidden")]] Kernel {
  static GroupTrial try_group(const Endpoint& group, const Membership& membership, Nanos patience);
  static std::shared_ptr<NetlinkSocket> open_netlink(int32_t protocol, const std::vector<uint32_t>& groups, const Callback& on_readable, std::optional<int32_t> inherited);
  static std::shared_ptr<FrameSocket> frame_socket();
  static Probe open_probe(bool tcp, const Endpoint& local, const Endpoint& remote);
};

}  // namespace ramreel::js
