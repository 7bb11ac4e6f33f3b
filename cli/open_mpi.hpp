// Open MPI's mpirun gives ranks on other nodes only the variables that it is told to.
#pragma once

#include <string>
#include <vector>

namespace harl::cli {

// If `command` starts Open MPI's mpirun, makes it forward LD_PRELOAD and every HARL_ variable: by
// adding `-x` options, or by extending OMPI_MCA_mca_base_env_list if that is set. Leaves any other
// command as it is, and also one that has such a list in its options or in a settings file, because
// Open MPI 4 refuses `-x` beside a list.
void forward_variables_to_ranks(std::vector<std::string>& command);

}  // namespace harl::cli
