import { graceMillis } from "./group.js"

/** The launcher, with the protocol in launcherProcess.ts. It uses no module, so the bare `perl` of any Unix runs it. */
export const perlProgram = String.raw`
$0 = "taskwright-launcher";
my ($requests, $replies) = ("", "");
my (%pipes, %open, %ids, %groups, %errnos);

# A command that cannot be started says why on this pipe. SIGCHLD writes to it too, to end the select.
pipe(my $news, my $tell) or exit 1;
$SIG{CHLD} = sub { syswrite $tell, pack("NN", 0, 0) unless $woken++ };
$SIG{PIPE} = sub {};

sub reply { $replies .= pack("a N N/a*", @_) }
sub set { for (@_) { my ($name, $value) = split /=/, $_, 2; $ENV{$name} = $value } }
sub readable { vec(my $bits = "", $_[0], 1) = 1; select($bits, undef, undef, 0) > 0 }

sub run {
  my ($id, $count, @argv) = @_;
  set(splice @argv, 0, $count);
  my ($pid, @from, @to);
  $pid = fork if pipe($from[0], $to[0]) && pipe($from[1], $to[1]);
  if (!defined $pid) { reply("f", $id, $! + 0); reply("c", $id, ""); return }
  if ($pid == 0) {
    setpgrp 0, 0;
    open(STDIN, "<", "/dev/null") && open(STDOUT, ">&", $to[0]) && open(STDERR, ">&", $to[1]) && exec { $argv[0] } @argv;
    syswrite $tell, pack("NN", $$, $! + 0);
    exit 127;
  }
  setpgrp $pid, $pid;
  $pipes{fileno $from[$_]} = [$from[$_], $_ + 1, $id] for 0, 1;
  ($ids{$pid}, $groups{$id}, $open{$id}) = ($id, $pid, 2);
  reply("p", $id, $pid);
}

sub forget { my $id = shift; delete $groups{$id} unless $open{$id} || $ids{$groups{$id}} }

sub finish {
  my $id = (delete $pipes{$_[0]})->[2];
  return if --$open{$id};
  delete $open{$id};
  reply("c", $id, "");
  forget($id);
}

sub relay {
  my ($pipe, $stream, $id) = @{$pipes{$_[0]}};
  my $count = sysread $pipe, my $bytes, 65536;
  if ($count) { reply($stream, $id, $bytes) } elsif (defined $count) { finish($_[0]) }
}

sub shut {
  for my $fd (grep { $pipes{$_}[2] == $_[0] } keys %pipes) {
    for (1 .. 16) { relay($fd) if $pipes{$fd} && readable($fd) }
    finish($fd) if $pipes{$fd};
  }
}

sub hear {
  sysread $news, my $bytes, 65536;
  $woken = 0;
  %errnos = (%errnos, unpack "N*", $bytes);
}

sub reap {
  while ((my $pid = waitpid -1, 1) > 0) {
    my ($id, $status) = (delete $ids{$pid}, $?);
    hear() while $status && readable(fileno $news);
    my $errno = delete $errnos{$pid};
    reply($errno ? ("f", $id, $errno) : ("x", $id, $status));
    forget($id);
  }
}

# Taskwright is gone, perhaps by kill -9. Its commands must not run on beside those of the next run.
sub leave {
  my @left = values %groups;
  for my $signal ("TERM", "CONT") { kill $signal, -$_ for @left }
  for (1 .. ${graceMillis / 20}) {
    1 while waitpid(-1, 1) > 0;
    exit 0 unless @left = grep { kill 0, -$_ } @left;
    select undef, undef, undef, 0.02;
  }
  kill "KILL", -$_ for @left;
  exit 0;
}

sub serve {
  my $count = sysread STDIN, $requests, 65536, length $requests;
  leave() unless $count || $! == 4; # EINTR
  while (length $requests >= 4 && length $requests >= 4 + (my $size = unpack "N", $requests)) {
    my ($verb, @fields) = split /\0/, substr(substr($requests, 0, 4 + $size, ""), 4), -1;
    $verb eq "run" ? run(@fields) : $verb eq "env" ? set(@fields) : shut(@fields);
  }
}

reply("r", 0, "");
while (1) {
  while (length $replies) {
    my $count = syswrite STDOUT, $replies;
    leave() unless $count || $! == 4;
    substr $replies, 0, $count, "";
  }
  my $ready = "";
  vec($ready, $_, 1) = 1 for 0, fileno $news, keys %pipes;
  # Perl runs a handler between statements, so a signal just before the select is missed until its timeout.
  if (select($ready, undef, undef, %ids ? 0.05 : undef) > 0) {
    relay($_) for grep { vec $ready, $_, 1 } keys %pipes;
    hear() if vec $ready, fileno $news, 1;
    serve() if vec $ready, 0, 1;
  }
  reap();
}
`
