// Figures that set a planned layout against its baselines and against a named policy.
#pragma once

#include <array>

#include "bench/rows/arena.hpp"

namespace harl::bench {

struct Side {
  const char* name;
  double Rates::*rate;
};
inline constexpr std::array kSides{Side{"read", &Rates::read}, Side{"write", &Rates::write}};

// How far `auto` may be behind anything that it could have chosen.
inline constexpr Target kKeepsUp = at_least(0.95);

Result<Figures> hold(const Contest& contest, const Settings& settings);

const Entrant& best_of(const std::vector<Entrant>& entrants, Side side);

// The first entrant's rate over the second's.
Figure ratio_of(std::string name, const Entrant& entrant, const Entrant& other, Side side,
                std::optional<Target> target);

// How `auto` fares against a named policy.
Figure keeping_up(const std::string& name, const std::string& rival, double ratio, bool same_plan,
                  const Settings& settings);

}  // namespace harl::bench
