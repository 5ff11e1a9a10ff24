# Starts commands for Taskwright, by the protocol in ../launcher.ts: `perl launcher.pl GRACE_MILLIS`.
# It loads no module, so any Unix's bare perl runs it and each fork stays cheap. CI compiles it under strict and -w.
my $grace_millis = shift;
$0 = "taskwright-launcher";
my ($requests, $replies) = ("", "");
my %pipes;  # by descriptor: [handle, 1 for stdout or 2 for stderr, command id]
my %open;   # by command id: how many of its pipes are open
my %groups; # by command id: its process group
my %ids;    # by pid: the command id, until it is reaped
my %errnos; # by pid: why it could not be started
my $woken;

# A command that cannot be started says why on this pipe. SIGCHLD writes to it too, to end the select.
pipe(my $wake_in, my $wake_out) or exit 1;
$SIG{CHLD} = sub { syswrite $wake_out, pack("NN", 0, 0) unless $woken++ };
$SIG{PIPE} = sub {};

sub reply { $replies .= pack("a N N/a*", @_) }
sub set_env { for (@_) { my ($name, $value) = split /=/, $_, 2; $ENV{$name} = $value } }
sub readable { vec(my $bits = "", $_[0], 1) = 1; select($bits, undef, undef, 0) > 0 }

sub run {
  my ($id, $count, @argv) = @_;
  set_env(splice @argv, 0, $count);
  my ($pid, @from, @to);
  $pid = fork if pipe($from[0], $to[0]) && pipe($from[1], $to[1]);
  if (!defined $pid) { reply("f", $id, $! + 0); reply("c", $id, ""); return }
  if ($pid == 0) {
    setpgrp 0, 0;
    open(STDIN, "<", "/dev/null") && open(STDOUT, ">&", $to[0]) && open(STDERR, ">&", $to[1]) && exec { $argv[0] } @argv;
    syswrite $wake_out, pack("NN", $$, $! + 0);
    exit 127;
  }
  setpgrp $pid, $pid;
  $pipes{fileno $from[$_]} = [$from[$_], $_ + 1, $id] for 0, 1;
  ($ids{$pid}, $groups{$id}, $open{$id}) = ($id, $pid, 2);
  reply("p", $id, $pid);
}

sub forget { my $id = shift; delete $groups{$id} unless $open{$id} || $ids{$groups{$id}} }

sub close_pipe {
  my $id = (delete $pipes{$_[0]})->[2];
  return if --$open{$id};
  delete $open{$id};
  reply("c", $id, "");
  forget($id);
}

sub relay {
  my ($pipe, $stream, $id) = @{$pipes{$_[0]}};
  my $count = sysread $pipe, my $bytes, 65536;
  if ($count) { reply($stream, $id, $bytes) } elsif (defined $count) { close_pipe($_[0]) }
}

sub close_output {
  for my $fd (grep { $pipes{$_}[2] == $_[0] } keys %pipes) {
    for (1 .. 16) { relay($fd) if $pipes{$fd} && readable($fd) }
    close_pipe($fd) if $pipes{$fd};
  }
}

sub read_errnos {
  sysread $wake_in, my $bytes, 65536;
  $woken = 0;
  %errnos = (%errnos, unpack "N*", $bytes);
}

sub reap {
  while ((my $pid = waitpid -1, 1) > 0) {
    my ($id, $status) = (delete $ids{$pid}, $?);
    read_errnos() while $status && readable(fileno $wake_in);
    my $errno = delete $errnos{$pid};
    reply($errno ? ("f", $id, $errno) : ("x", $id, $status));
    forget($id);
  }
}

# Taskwright is gone, perhaps by kill -9. Its commands must not run on beside those of the next run.
sub end_all {
  my @left = values %groups;
  for my $signal ("TERM", "CONT") { kill $signal, -$_ for @left }
  for (1 .. $grace_millis / 20) {
    1 while waitpid(-1, 1) > 0;
    exit 0 unless @left = grep { kill 0, -$_ } @left;
    select undef, undef, undef, 0.02;
  }
  kill "KILL", -$_ for @left;
  exit 0;
}

sub serve {
  my $count = sysread STDIN, $requests, 65536, length $requests;
  end_all() unless $count || $! == 4; # EINTR
  while (length $requests >= 4 && length $requests >= 4 + (my $size = unpack "N", $requests)) {
    my ($verb, @fields) = split /\0/, substr(substr($requests, 0, 4 + $size, ""), 4), -1;
    $verb eq "run" ? run(@fields) : $verb eq "env" ? set_env(@fields) : close_output(@fields);
  }
}

reply("r", 0, "");
while (1) {
  while (length $replies) {
    my $count = syswrite STDOUT, $replies;
    end_all() unless $count || $! == 4;
    substr $replies, 0, $count, "";
  }
  my $ready = "";
  vec($ready, $_, 1) = 1 for 0, fileno $wake_in, keys %pipes;
  # Perl runs a handler between statements, so a signal just before the select is missed until its timeout.
  if (select($ready, undef, undef, %ids ? 0.05 : undef) > 0) {
    relay($_) for grep { vec $ready, $_, 1 } keys %pipes;
    read_errnos() if vec $ready, fileno $wake_in, 1;
    serve() if vec $ready, 0, 1;
  }
  reap();
}
