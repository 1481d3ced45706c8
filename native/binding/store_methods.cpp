#include "binding/dataplane.hpp"
#include "engine/evict.hpp"

namespace ramreel {
namespace {

Napi::Value usage(const Call& call, Context& context) {
  const Store& store = context.store;
  return Result(call.env())
      .set("capacityBytes", store.capacity())
      .set("usedBytes", store.used_bytes())
      .set("usableBytes", store.usable_bytes())
      .set("blockLimitBytes", store.block_limit())
      .set("blocks", store.blocks())
      .set("pins", store.pins())
      .object();
}

Napi::Value runs(const Call& call, Context& context) {
  const Track track = call[0].track();
  return to_array(call.env(), context.store.runs(track.bitstream), [&](const Run& run) {
    return Result(call.env())
        .set("from", track.nanos(run.from))
        .set("to", track.nanos(run.to))
        .set("first", run.first)
        .set("last", run.last)
        .object();
  });
}

Napi::Value locate(const Call& call, Context& context) {
  const Track track = call[0].track();
  const Seeker::By by = call[2]["bySending"].flag() ? Seeker::By::sending : Seeker::By::presentation;
  const Seeker seeker(context.store, track, by, call[2]["live"].flag());
  const auto access = seeker.locate(track.ticks(call[1].time()));
  if (!access) return call.env().Undefined();
  return Result(call.env()).set("time", track.nanos(access->pts)).set("stamp", access->stamp).object();
}

Napi::Value evict_blocks(const Call& call, Context& context) {
  const auto tracks = call[0].list(&Argument::track);
  const Argument choice = call[1];
  const size_t bytes = choice["bytes"].maybe<size_t>().value_or(context.store.capacity());
  return Napi::Value::From(call.env(),
                           evict(context.store, {tracks, choice["from"].time(), choice["to"].time(),
                                                 choice["latestFirst"].flag(), bytes, choice["pinnedToo"].flag()}));
}

}  // namespace

void add_store_methods(Methods& methods) {
  methods.add("usage", usage);
  methods.add("runs", runs);
  methods.add("locate", locate);
  methods.add("evict", evict_blocks);
  methods.add("bytes", [](const Call& call, Context& context) {
    return Napi::Value::From(call.env(), context.store.bytes(call[0].whole<BitstreamId>()));
  });
  methods.add("forgetEnd", [](const Call& call, Context& context) {
    for (const auto& row : context.store.table(call[0].whole<BitstreamId>()).rows()) row.block->last = false;
  });
  methods.add("drop",
              [](const Call& call, Context& context) { context.store.drop_bitstream(call[0].whole<BitstreamId>()); });
}

}  // namespace ramreel
