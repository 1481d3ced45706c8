#pragma once

#include "engine/thinner.hpp"

namespace ramreel {

// A frame is the packets under one timestamp, which the fill has graded. Each enhancement of it counts as another.
class ElementaryThinner final : public Thinner {
 public:
  using Thinner::Thinner;

  const Record* next(Walker& walker) override;
  Edit take() override;
  void carry(Archive& archive) override {
    Thinner::carry(archive);
    archive(records_left_);
  }

 private:
  bool gather(Walker& scout, Window& window) override;

  uint32_t records_left_ = 0;
};

}  // namespace ramreel
