"""Shells and the everyday tools."""

import pytest

REDIRECTIONS = r"""
seq 5000 >F; echo x >>F; printf '%9000s\n' y >>F
(echo one; seq 2000; echo two) >G
exec 3<F 4<&3; read a <&3; read b <&4; head -n 1 <&3; read c <&4; echo $a $b $c
exec 3>a 4>b; echo a >&3; seq 3000 >&4; echo b >&4; exec 3>&- 4>&-
echo middle 1<>G; while read line; do last=$line; done <G; echo $last
seq 9000 >short; echo shorter >short; : >empty
cat <<END >here
$(seq 2000)
END
echo 'echo sourced' >script; . ./script; sh script
seq 3000 >again; cat /dev/stdin <again | wc -c; echo more 5>>again >>/dev/fd/5
"""


@pytest.mark.parametrize("shell", ["bash", "dash"])
def test_redirections(parity, shell):
    parity(f'{shell} -ec "$SCRIPT"', env={"SCRIPT": REDIRECTIONS})


def test_coreutils(parity):
    parity("""
        seq 20000 >F; sha256sum F; wc F; wc -c <F; stat -c '%s %h %a' F; tail -n 2 F; tac F >tac
        cp F copy; cp --sparse=always F sparse; cat F copy >twice; cmp F copy; mv copy moved
        touch -d @1000000 F; cp -p F kept; stat -c %Y F kept; install -m 400 F installed
        sort -r -o moved moved; split -b 50000 F part; tee tee <F | md5sum; od -j 9999 -N 16 F
        dd if=F of=dd bs=777 seek=3 skip=5 conv=fsync status=none; truncate -s 4097 twice
        cp F shredded; shred -n 0 -z -x shredded; ln F link; rm F; du -b link; sed -i s/1/one/ tac
        awk 1 <link >awk; awk '{ print > "awk" NR % 2 }' link; grep -c 7 awk; gzip -n awk0
        find . -name 'part*' -size +40k | sort; diff awk link; flock link cat link | cksum
        mv kept ../away; cksum ../away; mv ../away back; mkdir D; cp link D; rm -r D
    """)


def test_tar_and_rsync(parity):
    parity("""
        mkdir A B; seq 20000 >A/F; ln A/F A/link; : >A/empty
        echo end | dd of=A/holes bs=1M seek=9 status=none; touch -d @1000000 A/* A
        tar cf a.tar --sort=name A; tar cSf ../sparse.tar A; tar xf ../sparse.tar -C B; tar df a.tar
        rsync -aH A/ C; stat -c '%n %s %Y' B/A/* C/*; rsync -aHi A/ C
        echo more >>A/F; rsync -a --inplace --no-whole-file A/F C/F; rsync -aS A/holes sparse
    """)


def test_eight_appenders(parity):
    out = parity("""
        for i in $(seq 8); do (for j in $(seq 100); do printf '%099d\n' $i$j >>F; done) & done; wait
        (for i in $(seq 8); do (for j in $(seq 100); do echo $i $j; done) & done; wait) >G
        sort -o F F; sort -o G G; wc -l <F; wc -l <G
    """)
    assert out.split() == ["800", "800"]


def test_programs_without_the_library_get_plain_files(parity):
    parity("""
        seq 5000 | tee static cleared off kept >/dev/null
        busybox sha1sum <static; env -i /usr/bin/sha1sum <cleared; HARL_MODE=off sha1sum <off
        (echo before; busybox seq 3000; echo after) >between
        (seq 3000; ls none || true) >log 2>&1
    """, plain="static cleared off between log")


def test_compile_and_run(parity):
    assert parity("""
        echo 'int answer(void) { return 42; }' >answer.c
        echo 'int answer(void), printf(const char*, ...); int main() { printf("%d ", answer()); }' >main.c
        gcc -c main.c; gcc -shared answer.c -o answer.so; gcc main.o ./answer.so -o main; ./main
        cp main copy; ./copy
        (head -c 2 answer.so; tail -c +3 answer.so) >pieces; mv pieces answer.so; ./main
        printf '#!/bin/sh\necho script\n' >script; chmod +x script; ./script
    """, plain="main copy main.o answer.so script") == "42 42 42 script\n"


def test_following_a_growing_file(parity):
    parity("""
        seq 3000 >F; exec 3< <(exec tail -n 1 -f F); tail=$!; trap "kill $tail" EXIT
        read -u 3 line; echo $line; sleep 0.3
        echo news >>F; read -t 20 -u 3 line; echo $line
    """, plain="F")


@pytest.mark.parametrize("blocks, plain", [(8, "G H"), (100, "G H"), (4000, "")])
def test_file_size_limit(parity, blocks, plain):
    parity(f"seq 100 >F; (ulimit -f {blocks}; cat F; echo x >>F; cp F G; echo y >H)", plain=plain,
           env={"HARL_LOG": "error"})  # a warning would say that there is no room for a trace


def test_a_kill_between_create_and_unlink(parity):
    parity("(sh -c 'exec 3>F; seq 3000 >&3; kill -9 $$' || true) 2>/dev/null; wc F; cp F G; rm F")


def test_a_reader_never_fails_while_the_file_is_replaced(parity):
    assert parity("""
        seq 3000 >F
        for i in 1 2 3 4; do
            for j in $(seq 15); do seq 3000 >new$i; mv new$i F; wc -c <F; stat -c %s F; cksum F >/dev/null; done &
        done | sort -u
    """) == "13893\n"


@pytest.mark.parametrize("mask", ["177", "277", "777"])
def test_a_umask_that_binds_the_owner(parity, mask):
    parity(f"umask {mask}; seq 5000 >F; stat -c '%s %a' F; chmod 600 F; cksum F")


def test_permissions_are_checked_only_at_open(parity):
    parity("""
        seq 5000 >F; exec 3<>F; chmod 0 F; cksum <&3; seq 10 >&3
        chmod 200 F; echo x >>F; stat -c %s F; chmod 400 F; cp F G
    """)
