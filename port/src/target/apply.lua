-- Applies writes to the keys of one slot, and moves its checkpoint with them. A repeat does nothing.
-- luacheck: read globals redis KEYS ARGV
-- KEYS: the checkpoint, and the set of the keys that this source has written.
-- ARGV: the checkpoint's expected and new values, the prefix of such sets, and the other sources' names;
-- then for each write its length, the position of its key, and its arguments.
local checkpoint, owned = KEYS[1], KEYS[2]
local found = redis.call('GET', checkpoint) or ''
if found == ARGV[2] then return 0 end
if found ~= ARGV[1] then return redis.error_reply('FENCED the checkpoint has changed') end
-- A write that fails leaves this, so that nobody resumes behind half a batch.
redis.call('SET', checkpoint, 'broken')

local function failure(command, key, cause)
  return redis.error_reply('ERR ' .. command .. ' of key ' .. string.format('%q', key:sub(1, 200)) .. ': ' .. cause)
end

local at, replaced = 5, 0
while at <= #ARGV do
  local first, last = at + 2, at + 1 + tonumber(ARGV[at])
  local command, key = ARGV[first], ARGV[first + tonumber(ARGV[at + 1])]
  if command == 'UNLINK' then
    if redis.call('SREM', owned, key) == 1 then redis.call('UNLINK', key) end
  elseif command == 'INPUT' then
    -- Not a write: the next one reads this key, and must see what the source saw.
    if redis.call('SISMEMBER', owned, key) < redis.call('EXISTS', key) then
      return failure('a read', key, 'the key did not come from this source')
    end
  else
    if redis.call('SADD', owned, key) == 1 and redis.call('EXISTS', key) == 1 then
      for other in ARGV[4]:gmatch('%S+') do
        if redis.call('SISMEMBER', ARGV[3] .. other, key) == 1 then
          redis.call('SREM', owned, key)
          return failure(command, key, 'the source ' .. other .. ' has this key too')
        end
      end
      replaced = replaced + redis.call('UNLINK', key)
    end
    if last - first > 7900 then return failure(command, key, 'it has too many arguments') end
    local reply = redis.pcall(unpack(ARGV, first, last))
    if type(reply) == 'table' and reply.err then return failure(command, key, reply.err) end
    if command ~= 'SET' and redis.call('EXISTS', key) == 0 then redis.call('SREM', owned, key) end
  end
  at = last + 1
end
redis.call('SET', checkpoint, ARGV[2])
return replaced
