-- For sysbench: reads a random order by its key, as a text query, and checks that it came.

sysbench.cmdline.options = {orders = {"The number of orders", 0}}

function thread_init()
   connection = sysbench.sql.driver():connect()
end

function event()
   local number = sysbench.rand.uniform(1, sysbench.opt.orders)
   local key = string.format("%d", math.floor(number / 8) * 32 + number % 8)
   local result = connection:query(
      "SELECT o_orderkey, o_custkey, o_totalprice, o_orderdate FROM orders WHERE o_orderkey = " .. key)
   assert(result.nrows == 1 and result:fetch_row()[1] == key, "wrong answer for order " .. key)
end
