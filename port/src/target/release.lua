-- Gives some imported keys of one slot their true deadlines, and forgets them. Returns how many are left.
-- luacheck: read globals redis KEYS ARGV
-- KEYS: the checkpoint, and the set of imported keys. ARGV: the start and the end of the held deadlines.
local from, to = tonumber(ARGV[1]), tonumber(ARGV[2])
redis.call('SET', KEYS[1], 'finishing')
for _, key in ipairs(redis.call('SPOP', KEYS[2], 200)) do
  local deadline = redis.call('PEXPIRETIME', key)
  if deadline >= from and deadline < to then
    redis.call('PEXPIREAT', key, string.format('%.0f', deadline - from))
  end
end
local left = redis.call('SCARD', KEYS[2])
if left == 0 then redis.call('DEL', KEYS[1]) end
return left
