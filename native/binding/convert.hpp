// Turns the declared structs that several methods share into the engine's own types, and back. Inside namespace js, a
// name such as Track means the declared struct, and ramreel::Track means the engine's.
#pragma once

#include "binding/generated/declared.hpp"

namespace ramreel::js {

ramreel::Endpoint to_engine(const Endpoint& endpoint);
MediaFormat to_engine(const Format& format);
ramreel::Track to_engine(const Track& track);
ramreel::Leg to_engine(const Leg& leg, const Dataplane& plane);
ramreel::Carriage to_engine(const Carriage& carriage);

inline Seeker::By seek_by(bool by_sending) { return by_sending ? Seeker::By::sending : Seeker::By::presentation; }

void join(const Descriptor& socket, const Address& group, const Membership& membership);

Endpoint from_engine(const ramreel::Endpoint& endpoint);
Access from_engine(const ramreel::Access& access, const ramreel::Track& track);

}  // namespace ramreel::js
