# Ray's cluster launcher on AWS: an on-demand head and spot workers. See docs/clusters.md.
# The nodes get only popray's dependencies, because `popray submit` uploads popray itself.
cluster_name: popray
auth_mode: token # `ray up` copies your token to every node
max_workers: 16
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: rayproject/ray:2.61.0-py311-cpu
  container_name: ray
  run_options:
    - --ulimit nofile=65536:65536
    - --shm-size=3g # holds the object store

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0} # its cores are for popray's driver, which merges every result
    node_config:
      InstanceType: m6i.xlarge
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 150}}
  solver:
    min_workers: 0
    max_workers: 16
    resources: {}
    node_config:
      InstanceType: c6i.2xlarge
      InstanceMarketOptions: {MarketType: spot} # a lost node costs only the subproblems that it was solving
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 150}}

setup_commands:
  - pip install 'babel>=2.14' 'cloudpickle>=3' 'filelock>=3.13' 'markdown-it-py>=3' 'networkx>=3.2' 'numba>=0.62,<0.69' 'numpy>=2.2' 'pandas>=2.2.2' 'pyarrow>=17' 'rapidfuzz>=3' 'rich>=13' 'scipy>=1.15' 'xopen>=2.1'
head_setup_commands:
  - pip install boto3

# The dashboard listens only on the head itself: `ray dashboard` reaches it through SSH.
head_start_ray_commands:
  - ray stop
  - >-
    ray start --head --port=6379 --object-store-memory=2000000000 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address="$RAY_HEAD_IP:6379" --object-store-memory=2000000000
