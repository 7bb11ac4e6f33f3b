// The life of a placed file's data, as one table. The runtime, the mover and fsck change a record's
// phase only by these steps (docs/reference/formats/store.md).
#pragma once

#include <array>
#include <cstdint>

namespace harl {

// The numbers are stored.
enum class Phase : std::uint8_t {
  draft = 0,      // the mover is filling it, and no pointer names it
  resting = 1,    // whole; the record and the pointer tell its size
  writing = 2,    // whole; only the backing files tell its size
  moving = 3,     // whole; the pointer is being switched to it or away from it
  unlinking = 4,  // whole; its last name is about to go
  unlinked = 5,   // no pointer names it any more; its last user frees it
};

enum class Step : std::uint8_t {
  begin_write,
  end_write,
  finish_draft,
  begin_move,
  move_away,
  begin_unlink,
  unlink,
  replace,
  settle,  // after a switch to it, or a move or unlink that failed or was killed
  revive,  // by fsck, which has found a pointer to it after all
  discard,
};

// What must be on disk before a step is recorded.
enum Synced : std::uint8_t {
  kNothing = 0,
  kData = 1,  // the backing files, the record and their names
  kPointer = 2,
  kParent = 4,          // the directory that held the pointer's name
  kParentIfSynced = 8,  // the same, but only for a file that has ever been synced
};

template <class... Phases>
constexpr unsigned any_of_phases(Phases... phases) {
  return ((1U << static_cast<unsigned>(phases)) | ...);
}

inline constexpr unsigned kNamedPhases =
    any_of_phases(Phase::resting, Phase::writing, Phase::moving, Phase::unlinking);

struct Transition {
  unsigned from;  // in any other phase, the step changes nothing
  Phase to;
  Synced before;
};

// By Step.
// clang-format off
inline constexpr std::array<Transition, 11> kLife = {{
    /* begin_write  */ {kNamedPhases,                                  Phase::writing,   kPointer},
    /* end_write    */ {any_of_phases(Phase::writing),                 Phase::resting,   kNothing},
    /* finish_draft */ {any_of_phases(Phase::draft),                   Phase::moving,    kData},
    /* begin_move   */ {kNamedPhases,                                  Phase::moving,    kNothing},
    /* move_away    */ {kNamedPhases,                                  Phase::unlinked,  kPointer},
    /* begin_unlink */ {kNamedPhases,                                  Phase::unlinking, kNothing},
    /* unlink       */ {kNamedPhases,                                  Phase::unlinked,  kParentIfSynced},
    /* replace      */ {kNamedPhases,                                  Phase::unlinked,  kParent},
    /* settle       */ {any_of_phases(Phase::moving, Phase::unlinking), Phase::writing,   kNothing},
    /* revive       */ {any_of_phases(Phase::unlinked),                Phase::writing,   kNothing},
    /* discard      */ {~0U,                                           Phase::unlinked,  kNothing},
}};
// clang-format on

constexpr const Transition& transition_of(Step step) {
  return kLife[static_cast<std::size_t>(step)];
}

constexpr bool applies(Step step, Phase phase) {
  return (transition_of(step).from & any_of_phases(phase)) != 0;
}

constexpr Phase after(Phase phase, Step step) {
  return applies(step, phase) ? transition_of(step).to : phase;
}

// Whether data in this phase may be freed when no one has it open, with no further proof.
constexpr bool is_garbage(Phase phase) { return phase == Phase::draft || phase == Phase::unlinked; }

// Whether a file that has a name and no user can be in this phase only after a kill.
constexpr bool is_interrupted(Phase phase) {
  return applies(Step::settle, phase) || applies(Step::revive, phase);
}

}  // namespace harl
