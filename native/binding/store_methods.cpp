#include "binding/dataplane.hpp"
#include "engine/evict.hpp"
#include "engine/image.hpp"

namespace ramreel {
namespace {

uint8_t layers_of(const Argument& layers) { return layers.maybe<uint8_t>().value_or(kAllLayers); }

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
  return to_array(call.env(), context.store.runs(track.bitstream, layers_of(call[1])), [&](const Run& run) {
    return Result(call.env())
        .set("from", track.nanos(run.from))
        .set("to", track.nanos(run.to))
        .set("first", run.first)
        .set("last", run.last)
        .set("writer", run.writer)
        .object();
  });
}

Napi::Value locate(const Call& call, Context& context) {
  const Track track = call[0].track();
  const Seeker::By by = call[2]["bySending"].flag() ? Seeker::By::sending : Seeker::By::presentation;
  const Seeker seeker(context.store, track, by, call[2]["live"].flag(), layers_of(call[2]["layers"]));
  const auto access = seeker.locate(track.ticks(call[1].time()));
  if (!access) return call.env().Undefined();
  return Result(call.env()).set("time", track.nanos(access->pts)).set("stamp", access->stamp).object();
}

struct Summary {
  Summary(const Track& track, const Block& block)
      : serial(block.serial),
        from(track.nanos(block.from())),
        to(track.nanos(block.to())),
        bytes(block.capacity),
        layers(block.thin() ? std::optional<uint32_t>(block.layers) : std::nullopt) {}

  Result describe(Napi::Env env) const {
    return Result(env).set("serial", serial).set("from", from).set("to", to).set("bytes", bytes).set("layers", layers);
  }

  uint64_t serial;
  Nanos from;
  Nanos to;
  uint32_t bytes;
  std::optional<uint32_t> layers;
};

// There may be thousands, so the engine is let go before they become objects.
Napi::Value list_blocks(const Call& call) {
  const Track track = call[0].track();
  const Ticks from = track.ticks(call[1].time());
  const Ticks to = track.ticks(call[2].time());
  std::vector<Summary> blocks;
  {
    const Engine::Turn turn(call.plane.engine);
    for (const auto& row : turn->store.table(track.bitstream).starting(from, to))
      blocks.emplace_back(track, *row.block);
  }
  return to_array(call.env(), blocks, [&](const Summary& block) { return block.describe(call.env()).object(); });
}

Napi::Value evict_blocks(const Call& call, Context& context) {
  const auto tracks = call[0].list(&Argument::track);
  const Argument choice = call[1];
  auto images = Napi::Array::New(call.env());
  const auto copy = [&](size_t track, const Block& block) {
    if (!choice["copies"].flag() || block.tainted || block.thin() || !block.sealed) return;
    const auto bytes = Image::bytes_of(block);
    images.Set(images.Length(), Summary(tracks[track], block)
                                    .describe(call.env())
                                    .set("track", track)
                                    .set("version", static_cast<uint32_t>(block.labels[0].check))
                                    .set("image", Napi::Buffer<uint8_t>::Copy(call.env(), bytes.data(), bytes.size()))
                                    .object());
  };
  const size_t bytes = choice["bytes"].maybe<size_t>().value_or(context.store.capacity());
  const size_t freed =
      evict(context.store, {tracks, choice["from"].time(), choice["to"].time(), choice["latestFirst"].flag(), bytes,
                            choice["pinnedToo"].flag(), choice["byStart"].flag(), copy,
                            choice["keepLayers"].maybe<uint8_t>().value_or(0)});
  return Result(call.env()).set("freedBytes", freed).set("copies", images).object();
}

// The image is checked before the engine is held up.
Napi::Value restore_block(const Call& call) {
  static constexpr std::array kNames{"placed", "superseded", "no-room"};
  const Track track = call[0].track();
  auto image = Image::read(call[1].bytes());
  if (!image) return Napi::String::New(call.env(), "corrupt");
  if (call[2].flag()) image->label.flags &= ~Label::kLast;
  const Engine::Turn turn(call.plane.engine);
  const Restored outcome = restore(turn->store, track, *image);
  turn->tell_audience(track.bitstream, [](Spectator& spectator) { spectator.on_change(); });
  return Napi::String::New(call.env(), kNames.at(static_cast<size_t>(outcome)));
}

Napi::Value inheritance(const Call& call, Context& context) {
  const Store& store = context.store;
  const auto describe_note = [&](const auto& note) {
    const Bytes bytes = note.second->records();
    return Result(call.env()).set("id", note.first).set("text", std::string(bytes.begin(), bytes.end())).object();
  };
  return Result(call.env())
      .set("adoptedBlocks", store.adoption().adopted)
      .set("tornBlocks", store.adoption().torn)
      .set("corruptBlocks", store.adoption().corrupt)
      .set("surplusBlocks", store.adoption().surplus)
      .set("notes", to_array(call.env(), store.notes(), describe_note))
      .set("bitstreams", to_array(call.env(), store.bitstreams(), [](BitstreamId id) { return id; }))
      .object();
}

}  // namespace

void add_store_methods(Methods& methods) {
  methods.add("usage", usage);
  methods.add("runs", runs);
  methods.add("locate", locate);
  methods.add("evict", evict_blocks);
  methods.add_unlocked("blocks", list_blocks);
  methods.add_unlocked("restore", restore_block);
  methods.add("inheritance", inheritance);
  methods.add("layerRates", [](const Call& call, Context& context) {
    return to_array(call.env(), layer_rates(context.store, call[0].track()), [](double bytes) { return 8 * bytes; });
  });
  methods.add("keepNote", [](const Call& call, Context& context) {
    return Napi::Value::From(call.env(), context.store.keep_note(call[0].whole<uint32_t>(), call[1].bytes()));
  });
  methods.add("dropNote",
              [](const Call& call, Context& context) { context.store.drop_note(call[0].whole<uint32_t>()); });
  methods.add("bytes", [](const Call& call, Context& context) {
    return Napi::Value::From(call.env(), context.store.bytes(call[0].whole<BitstreamId>()));
  });
  methods.add("forgetEnd", [](const Call& call, Context& context) {
    for (const auto& row : context.store.table(call[0].whole<BitstreamId>()).rows()) {
      if (std::exchange(row.block->last, false)) row.block->save();
    }
  });
  methods.add("drop",
              [](const Call& call, Context& context) { context.store.drop_bitstream(call[0].whole<BitstreamId>()); });
}

}  // namespace ramreel
