! Each rank writes every RANKSth integer of a file that counts from 1, and reads them back.
program columns
#ifdef F08
  use mpi_f08
  implicit none
  type(mpi_file) :: file
  type(mpi_datatype) :: view
  type(mpi_request) :: request
  type(mpi_status) :: status
#else
  use mpi
  implicit none
  integer :: file, view, request, status(mpi_status_size)
#endif
  integer, parameter :: n = 1000
  integer :: rank, ranks, error, i, got, out(n)
  integer, asynchronous :: in(n)
  integer(mpi_offset_kind) :: zero = 0

  call mpi_init(error)
  call mpi_comm_rank(mpi_comm_world, rank, error)
  call mpi_comm_size(mpi_comm_world, ranks, error)
  out = [((i - 1)*ranks + rank + 1, i=1, n)]
  call mpi_type_create_subarray(2, [ranks, n], [1, n], [rank, 0], mpi_order_fortran, mpi_integer, view, error)
  call mpi_type_commit(view, error)
  call mpi_file_open(mpi_comm_world, 'data', mpi_mode_create + mpi_mode_rdwr, mpi_info_null, file, error)
  call mpi_file_set_view(file, zero, mpi_integer, view, 'native', mpi_info_null, error)
  call mpi_file_write_all(file, out, n, mpi_integer, mpi_status_ignore, error)
  call mpi_file_iread_at(file, zero, in, n, mpi_integer, request, error)
  call mpi_wait(request, status, error)
  call mpi_get_count(status, mpi_integer, got, error)
  if (got /= n .or. any(in /= out)) error stop 'wrong data'
  call mpi_file_close(file, error)
  call mpi_finalize(error)
end program
