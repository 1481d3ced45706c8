// What each resource of the engine carries to the next process. A resource is made from its settings, as any is, and is
// then given the rest of its state. Loading writes nothing to the store and sends nothing, so it can be abandoned.
#include "engine/handover.hpp"

#include <sys/eventfd.h>

#include "engine/bridge.hpp"
#include "engine/cursor.hpp"

namespace ramreel {

void Handover::conduit(std::shared_ptr<Conduit>& conduit) {
  const Handle handle = exchange(conduit ? conduit->handle() : 0);
  if (handle == 0) return;
  if (const auto known = conduits_.find(handle); known != conduits_.end()) return void(conduit = known->second);
  int socket = loading() ? -1 : conduit->socket().get();
  descriptor(socket);
  // One that has been closed has no socket, but needs something to be made with.
  if (loading())
    conduit =
        std::make_shared<Conduit>(context, handle, Descriptor(socket >= 0 ? socket : eventfd(0, EFD_CLOEXEC)), Bytes{});
  conduit->carry(*this);
  conduits_[handle] = conduit;
}

void Handover::leg(Leg& leg, const Descriptor& socket) {
  (*this)(leg.local, leg.remote, leg.flow_label, leg.other_sources, leg.multicast, leg.channel, leg.plain);
  conduit(leg.conduit);
  leg.inherited_socket = socket.get();
  descriptor(leg.inherited_socket);
}

void Handover::tap(Outlet::Tap& tap) {
  const auto id = exchange(tap && *tap != nullptr ? reinterpret_cast<uintptr_t>(tap.get()) : 0);
  if (loading() && id != 0) tap = taps_.try_emplace(id, std::make_shared<Outlet*>()).first->second;
}

void Conduit::carry(Archive& archive) {
  archive(deframer_, buffered_, unacknowledged_, backlog_, sent_class_, received_class_, said_behind_backlog_, reading_,
          frames_waiting_, told_of_end_, ending_, open_, bulk_);
  Archive::require(buffered_ <= kBufferSize);
  archive.raw(buffer_->data(), buffered_);
  if (!open_) close();
}

void Conduit::carry_role(Handover& handover) {
  auto other_end = other_end_.lock();
  handover(role_);
  handover.conduit(other_end);
  other_end_ = other_end;
}

Outlet::Settings Outlet::carry_settings(Handover& handover, const Outlet* saved) {
  const Descriptor none;
  Settings settings;
  if (saved != nullptr) settings = {saved->media_, saved->report_leg_, saved->rtp_, saved->dsmcc_, saved->to_sibling()};
  handover(settings.rtp, settings.dsmcc, settings.sibling);
  handover.leg(settings.media, saved != nullptr ? saved->flow_.socket : none);
  if (handover.exchange(settings.reports.has_value())) {
    handover.leg(settings.reports ? *settings.reports : settings.reports.emplace(),
                 saved != nullptr && saved->reports_ ? saved->reports_->socket : none);
  }
  return settings;
}

void Outlet::carry(Handover& handover) {
  handover(flow_.next_id, flow_.socket_segments, backed_up_since_, sequence_, packets_, bytes_, media_class_,
           report_class_, cseq_, discontinuity_);
  if (feedback_) handover(*feedback_);
  if (channel_) handover(*channel_);
  if (reports_) handover(reports_->channel);
  handover.tap(tap_);
  if (tap_) *tap_ = this;
}

void Lane::carry(Handover& handover) {
  handover(track_, walker_, start_, lossy_after_, layers_, live_, lossless_, awaited_, chased_, pending_bytes_, sent_,
           last_time_, latest_stamped_, last_access_);
  if (handover.exchange(audience_ != nullptr) && handover.loading())
    audience_ = &outlet_.worker().subscribe(track_.bitstream, *this);
  if (handover.exchange(thinner_ != nullptr)) {
    if (handover.loading()) thinner_ = Thinner::make(context_.store, track_);
    Archive::require(thinner_ != nullptr);
    handover(*thinner_);
  }
  outlet_.carry(handover);
}

void TrickPlay::carry(Archive& archive) {
  archive(first_pts_, first_clock_, picture_, pin_, fresh_, packets_, packets_left_, cutter_);
  const size_t size = archive.count(bytes_left_.size());
  if (size == 0) return;
  Archive::require(buffer_ && size <= kMaxPictureBytes);
  if (archive.loading()) bytes_left_ = {buffer_->data(), size};
  archive.raw(buffer_->data() + (bytes_left_.data() - buffer_->data()), size);
}

std::vector<Cursor::LaneSettings> Cursor::carry_settings(Handover& handover, const Cursor* saved) {
  std::vector<LaneSettings> lanes(handover.count(saved != nullptr ? saved->lanes_.size() : 0));
  for (size_t at = 0; at < lanes.size(); ++at) {
    const Lane* lane = saved != nullptr ? saved->lanes_[at].get() : nullptr;
    lanes[at].format = handover.exchange(lane != nullptr ? lane->track().format : MediaFormat{});
    lanes[at].outlet = Outlet::carry_settings(handover, lane != nullptr ? &lane->outlet() : nullptr);
  }
  return lanes;
}

void Cursor::carry(Handover& handover) {
  handover(cname_, wall_clocks_, state_, clock_, start_, scale_, length_, pause_point_, moved_, blocked_, lead_chasing_,
           stalled_, finishing_, closing_for_, born_, born_unix_, epoch_, latest_, report_due_, congested_at_,
           spaced_until_, remuxer_);
  for (const auto& lane : lanes_) lane->carry(handover);
  if (handover.exchange(trick_play_ != nullptr)) {
    if (handover.loading()) trick_play_ = std::make_unique<TrickPlay>(context_, lead(), scale_, lead().live());
    handover(*trick_play_);
  }
  if (!handover.loading()) return;
  lend_remuxer();
  worker_->pacer.wake(*this);
  if (state_ == State::playing) choose_worker();
}

void Spool::carry(Archive& archive) {
  const size_t size = archive.count(end_ - start_);
  if (size == 0) return;
  Archive::require(size <= kCapacity);
  if (archive.loading()) {
    bytes_ = make_sparse_buffer<kCapacity>();
    end_ = size;
  }
  archive.raw(bytes_->data() + start_, size);
}

void Reorder::carry(Archive& archive) {
  if (!archive.exchange(!held_.empty())) return;
  if (archive.loading()) restart({});
  archive(announced_, expected_, ssrc_, patience_, loses_, flowing_, probation_bytes_, on_probation_.traffic_class,
          on_probation_.since, last_type_, latest_timestamp_, long_step_, next_behind_, skipped_from_, skipped_count_,
          skipped_since_, held_count_, waiting_since_);
  if (archive.exchange(!on_probation_.packet.empty())) on_probation_.packet = probation_bytes_;
  if (held_count_ == 0) return;
  archive(pool_used_);
  Archive::require(pool_used_ <= kPoolBytes);
  archive.raw(pool_->data(), pool_used_);
  for (Held& held : held_) {
    const size_t size = archive.exchange(held.packet.size());
    if (size == 0) continue;
    const size_t offset =
        archive.exchange(archive.loading() ? 0 : static_cast<size_t>(held.packet.data() - pool_->data()));
    Archive::require(offset + size <= pool_used_);
    held.packet = {pool_->data() + offset, size};
    archive(held.traffic_class, held.since);
  }
}

void Fill::carry(Archive& archive) {
  archive(track_, rtp_, streamed_, paced_, anchor_, *reader_, recorder_, overlap_, following_, last_, last_header_,
          retimed_from_, recording_since_, head_lost_, entered_, merged_, mismatched_, end_code_, misdated_, resumed_,
          timestamp_, correction_, last_step_, longest_step_);
}

Inlet::Settings Inlet::carry_settings(Handover& handover, const Inlet* saved) {
  const Descriptor none;
  Settings settings = saved != nullptr ? saved->settings_ : Settings{};
  handover(settings.rtp, settings.dsmcc, settings.sibling);
  handover.leg(settings.leg, saved != nullptr ? saved->socket_ : none);
  return settings;
}

void Inlet::carry(Handover& handover) {
  handover(spool_, traffic_class_, reorder_, reception_, fill_id_, track_, start_, source_, held_, paused_, began_,
           heard_, now_, spooled_, drops_);
  // Version 1 did not follow the socket's drops, and those of long ago must not pass for a gap now.
  if (handover.version() < 2 && watch_) drops_.take_rest(socket_);
  if (monitor_) handover(*monitor_);
  handover.tap(tap_);
  if (handover.exchange(fill_.has_value())) {
    if (!fill_) open_fill({});
    handover(*fill_);  // NOLINT(bugprone-unchecked-optional-access): it has just been opened.
  }
  if (handover.loading()) context_.first.pacer.wake(*this);
}

std::array<Bridge::Side, 2> Bridge::carry_settings(Handover& handover, const Bridge* saved) {
  const Descriptor none;
  std::array<Side, 2> sides;
  for (size_t at = 0; at < sides.size(); ++at) {
    const End* end = saved == nullptr ? nullptr : at == 0 ? &saved->one_ : &saved->other_;
    if (end != nullptr) sides[at] = end->side();
    handover(sides[at].rtp, sides[at].latches);
    handover.leg(sides[at].leg, end != nullptr ? end->socket() : none);
  }
  return sides;
}

void Bridge::carry(Archive& archive) {
  archive(one_, other_, held_);
  hold(held_);
}

}  // namespace ramreel
