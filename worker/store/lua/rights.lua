-- Redis keeps the writes of a script that fails. So one that would be refused a command on the
-- way is refused here, before it has changed anything.

for _, command in ipairs(COMMANDS) do
  if not redis.acl_check_cmd(command, key.counters, key.counters) then
    return redis.error_reply('NOPERM this user may not run ' .. command .. ' on the keys cpso:*')
  end
end
